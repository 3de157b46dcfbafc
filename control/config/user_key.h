/* The entries of pcscf.users are sorted by these keys, and a registration's identities are looked
 * up by them, so that two spellings of one identity meet. A builder that overflows has no key. */
#pragma once

#include <imsedge/base/builder.h>

#include "sip/uri.h"

/* A private identity, with its realm in lower case. */
void put_private_key(struct builder *out, struct text identity);

/* A SIP or tel URI: its scheme and host in lower case, its user without needless escapes, a global
 * number without separators, and of its parameters only a local number's context. */
void put_public_key(struct builder *out, const struct sip_uri *uri);

/* The global number that a URI has, as a plus and digits. False, with nothing put, for none. */
bool put_number_key(struct builder *out, const struct sip_uri *uri);

/* What precedes the realm of a private identity, if that is an IMSI; otherwise empty. */
struct text imsi_key_of(struct text private_identity);
