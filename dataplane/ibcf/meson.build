ibcf = declare_dependency(dependencies: proxy, link_with: static_library('ibcf',
  'alg.c', 'calls.c', 'context.c', 'devices.c', 'echo.c', 'emergency.c',
  'ending.c', 'entries.c', 'ibcf.c', 'identifiers.c',
  'limits.c', 'masks.c', 'old_calls.c', 'route_token.c', 'privacy.c', 'record_texts.c',
  'release.c', 'requests.c', 'responses.c', 'routing.c', 'screen_body.c',
  'screen_codecs.c', 'screen_headers.c', 'screen_numbers.c', 'secrets.c',
  'table_dump.c', 'tags.c', 'thig.c', 'trust_domain.c',
  dependencies: proxy))
