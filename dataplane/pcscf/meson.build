pcscf = declare_dependency(dependencies: proxy, link_with: static_library('pcscf',
  'charging.c', 'dialogs.c', 'identity.c', 'originating.c',
  'pcscf.c', 'resumption.c', 'record_route.c', 'register.c', 'terminating.c',
  'next_hop.c', 'nat.c', 'privacy.c', 'trust.c', 'verify.c',
  'emergency.c', 'emergency_identifiers.c', 'refusals.c', 'sdp_policy.c',
  'notify.c', 'parties.c', 'priority.c', 'query.c', 'release.c',
  'bearers.c', 'call_verdicts.c', 'calls.c',
  'session.c', 'subscriptions.c', 'table_dump.c',
  dependencies: proxy))
