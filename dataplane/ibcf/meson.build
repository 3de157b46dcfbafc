ibcf = declare_dependency(dependencies: media, link_with: static_library('ibcf',
  'alg.c', 'bodies.c', 'echoed_values.c', 'cdr.c', 'context.c', 'devices.c', 'dialogs.c', 'echo.c', 'emergency.c', 'entries.c',
  'drain.c', 'handover.c', 'ibcf.c', 'identifiers.c', 'inheritance.c', 'limits.c', 'masks.c', 'next_hop.c', 'old_calls.c',
  'precedence.c', 'privacy.c', 'record_texts.c', 'requests.c', 'responses.c', 'route_token.c',
  'routing.c', 'screen_body.c', 'screen_codecs.c', 'screen_headers.c', 'screen_numbers.c',
  'secrets.c', 'table_dump.c', 'tags.c', 'thig.c', 'trust_domain.c',
  dependencies: media))
