/* The privacy service at the edge of the trust domain (RFC 3323, 3325 and 5379; TS 24.229 5.10.8),
 * as far as phones and peers have it in common. Each role keeps what must be put back, and takes
 * out Via and Record-Route, as those depend on how it routes. Pure. */
#pragma once

#include "trust/domain.h"

/* The values that we act on, and that hold for the rest of a dialog. */
enum { PRIVACY_LASTING = PRIVACY_ID | PRIVACY_HEADER | PRIVACY_USER | PRIVACY_HISTORY };

/* What the message asks for. A new request that withholds its caller, and yet names one in From,
 * asks for "user" too: gateways write it so. */
unsigned privacy_asked_by(const struct sip_message *message);

/* Whether a request insists on more than what is `possible`, and so must be refused. */
bool privacy_is_beyond(const struct sip_message *message, unsigned asked, unsigned possible);

/* The headers and parameters that these values remove, for trust_remove. */
sip_header_set privacy_barred(unsigned privacy);

/* Removes the entries of History-Info and Diversion that are marked private. */
void privacy_remove_private_entries(struct sip_edit *edit);

/* Gives a request the anonymous From, with this tag. False if it is anonymous already. */
bool privacy_hide_from(struct sip_edit *edit, struct text tag);

/* Whether a Contact leads to no user: it is a redirection's, a temporary GRUU or a conference's. */
bool privacy_spares_contact(const struct sip_message *message, const struct sip_name_addr *contact);

/* The Contacts of a message, where only their URIs matter. If the list is malformed that is the
 * first alone, and the header is written anew with nothing else. False if not even that is sound.
 */
bool privacy_read_contacts(struct sip_edit *edit, struct sip_addresses *contacts);
