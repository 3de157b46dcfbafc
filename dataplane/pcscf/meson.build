pcscf = declare_dependency(dependencies: media, link_with: static_library('pcscf',
  'bearers.c', 'call_verdicts.c', 'calls.c', 'charging.c', 'dialogs.c', 'emergency.c',
  'emergency_identifiers.c', 'identity.c', 'nat.c', 'next_hop.c', 'notify.c', 'originating.c',
  'pcscf.c', 'priority.c', 'privacy.c', 'query.c', 'record_route.c', 'refusals.c', 'register.c',
  'resumption.c', 'sdp_policy.c', 'session.c', 'table_dump.c', 'terminating.c', 'trust.c',
  'handover.c', 'verify.c',
  dependencies: media))
