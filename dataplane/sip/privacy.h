/* What a message's sender wants kept from those outside the trust domain (RFC 3323, 3325, 7044). */
#pragma once

#include "sip/message.h"

/* The values of Privacy, as bits. */
enum {
    PRIVACY_ID = 1,
    PRIVACY_HEADER = 2,
    PRIVACY_USER = 4,
    PRIVACY_HISTORY = 8,
    PRIVACY_SESSION = 16,
    PRIVACY_NONE = 32,
    PRIVACY_CRITICAL = 64,
    PRIVACY_UNKNOWN = 128,
};

/* In the order of the bits, with NULL for the last. */
extern const char *const sip_privacy_names[];

/* Of Privacy. A Remote-Party-ID that is marked private, as older gateways send it, counts as "id".
 */
unsigned sip_privacy_of(const struct sip_message *message);

/* Whether an entry of History-Info, Diversion or Remote-Party-ID has a "privacy" parameter, in the
 * header or its URI, that asks for any. */
bool sip_is_marked_private(struct text entry);
