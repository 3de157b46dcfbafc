/* What a message's sender wants kept from those outside the trust domain (RFC 3323, 3325, 4244). */
#pragma once

#include "sip/edit.h"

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

unsigned sip_privacy_bit(struct text value);
unsigned sip_privacy_of(const struct sip_message *message);

/* TS 24.229 4.4.4, by RFC 4244 3.3. */
void sip_edit_screen_history(struct sip_edit *edit, unsigned privacy);

/* TS 24.229 4.4.12: "cpc" and "oli", wherever they are in `value`. */
void sip_edit_remove_category(struct sip_edit *edit, struct text value);
