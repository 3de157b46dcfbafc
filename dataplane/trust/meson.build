trust = declare_dependency(dependencies: sip, link_with: static_library('trust',
  'aes_ni.c', 'base32.c', 'domain.c', 'privacy.c', 'seal.c', 'withheld.c',
  dependencies: sip))
