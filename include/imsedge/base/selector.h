/* Whom an operator is asking about: what was typed, and the other names and addresses that the
 * registrations give that user. It is a plain value. */
#pragma once

#include <imsedge/base/address.h>

enum { SELECTOR_LIMIT = 64, CALL_ID_SHOWN = 96 };

/* What the operator has said that the typed text is. */
enum selector_kind { SELECTS_ANY, SELECTS_USER, SELECTS_CALL };

struct selector {
    uint8_t kind; /* enum selector_kind */
    bool is_everyone;
    bool is_address;  /* then that is the first of `addresses` */
    uint8_t realm;    /* of the peer with that name, or 0 */
    uint64_t call_id; /* of as much as is shown */
    uint64_t whole_call_id;
    unsigned name_count;
    unsigned address_count;
    uint64_t names[SELECTOR_LIMIT];
    struct ip_address addresses[SELECTOR_LIMIT];
};

/* A number, an IMSI, an identity, a URI, an address or a Call-ID; empty for everyone. */
void selector_init(struct selector *selector, struct text typed);
/* A name or an address. Past the limit it is left out. */
void selector_add(struct selector *selector, struct text alias);

/* `name` is a URI or an identity. Numbers are the same whatever their '+' and separators, and
 * global ones whatever their host. */
bool selector_has_name(const struct selector *selector, struct text name);
/* By as much of it as is shown, as the journal has no more. */
bool selector_has_call_id(const struct selector *selector, struct text call_id);
/* By all of it, or by exactly as much as is shown. */
bool selector_names_call(const struct selector *selector, struct text call_id);
bool selector_has_address(const struct selector *selector, const struct ip_address *address);

/* Several phones may share an address, so a message with names is known by it only if it was typed.
 */
static inline bool selector_is_address(const struct selector *selector,
                                       const struct ip_address *address)
{
    return selector->is_everyone ||
           (selector->is_address && ip_equal(&selector->addresses[0], address));
}

static inline bool selector_is_peer(const struct selector *selector, unsigned realm)
{
    return selector->realm && selector->realm == realm;
}
