/* AKA over HTTP digest (TS 33.102 6.3, RFC 3310), for both ends. */
#pragma once

#include "lab/base/milenage.h"

enum { NONCE_LENGTH = 44, AUTS_LENGTH = 20, DIGEST_LENGTH = 32 };

struct aka_challenge {
    char nonce[NONCE_LENGTH + 1]; /* RAND and AUTN in base64 */
    struct milenage_vector vector;
};

/* The network's end. */
struct aka_challenge aka_challenge(struct milenage *milenage, const struct usim_secret *secret,
                                   const uint8_t rand[RAND_SIZE], uint64_t sqn);
/* Takes the USIM's sequence number from its AUTS. False if that is not authentic. */
bool aka_resynchronise(struct milenage *milenage, const struct usim_secret *secret,
                       struct text nonce, struct text auts, uint64_t *sqn);

/* The USIM's end. `sqn` is the highest that it has accepted. */
enum aka_outcome { AKA_ACCEPTED, AKA_NETWORK_NOT_AUTHENTIC, AKA_OUT_OF_SEQUENCE };
enum aka_outcome aka_answer(struct milenage *milenage, const struct usim_secret *secret,
                            struct text nonce, uint64_t *sqn, struct milenage_vector *vector,
                            char auts[AUTS_LENGTH + 1]);

/* A subscriber's password for plain digest is its K in hexadecimal. */
struct digest_password {
    char text[2 * sizeof((struct usim_secret *)0)->k];
};
struct text digest_password(const struct usim_secret *secret, struct digest_password *storage);

/* RFC 2617 3.2.2.1 for a REGISTER. Without a qop the last three are empty. */
struct digest_input {
    struct text username, realm, password, uri, nonce, nonce_count, client_nonce, qop;
};
void digest_response(const struct digest_input *input, char response[DIGEST_LENGTH]);
