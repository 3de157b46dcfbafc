/* Our subscription to one registration's state (TS 24.229 5.2.3, RFC 6665). The registration owns
 * it, and its timer serves both. */
#pragma once

#include "regevent/regevent.h"
#include "registration/internal.h"

#define NEVER UINT64_MAX

enum { RETRY_DOUBLINGS = 7 };

/* Its texts follow it in one allocation, and are padded. */
struct subscription_dialog {
    struct text far_tag;
    struct text target;
    struct text routes; /* comma-separated */
};

struct subscription {
    TAILQ_ENTRY(subscription) line;
    struct registration *registration;
    bool is_in_line;
    bool is_asking;
    bool has_been_notified;
    bool has_version;
    uint8_t failures;       /* in a row */
    uint64_t due;           /* the next SUBSCRIBE; NEVER until the phone next registers */
    uint32_t least_seconds; /* from a 423 */

    /* Of the current attempt. `serial` is 0 between two of them. */
    uint64_t serial; /* random: the tag, and with the token the Call-ID */
    char *resource;
    uint32_t asked_seconds;
    uint32_t cseq;
    uint32_t saved_cseq; /* see saved.c */
    uint32_t saved_epoch;
    uint32_t far_cseq;
    uint32_t version;
    uint64_t expires;
    struct destination neighbour;
    struct subscription_dialog *dialog; /* NULL until it is established */
};

/* A registry's `subscriber`. */
struct subscriber_state {
    TAILQ_HEAD(, subscription) due; /* whose SUBSCRIBE is to be sent */
    uint32_t open_subscribes;
    struct reginfo *reginfo; /* working space */
};

static inline struct subscriber_state *subscriber_of(const struct registry *registry)
{
    return registry->subscriber;
}

/* notify.c and saved.c: three of the hooks */
enum cause decide_notify(struct exchange *exchange);
bool subscription_serialize(struct serializer *serializer, const struct registry *registry,
                            struct registration *registration);
void subscription_adopt(const struct registry *registry, struct registration *registration);

/* Whether the NOTIFY has the Call-ID and the tags of the present attempt. */
bool subscription_owns(const struct subscription *subscription, const struct sip_message *notify);
/* From a 2xx or a NOTIFY. False if the message is unusable, or memory is short. */
bool subscription_learn_dialog(struct subscription *subscription,
                               const struct sip_message *message);
/* Sets its expiry, and the time of its refresh. */
void subscription_last_for(const struct registry *registry, struct subscription *subscription,
                           uint32_t seconds);
/* Forgets the dialog. Another follows after `delay` at least, which may be NEVER. */
void subscription_start_over(const struct registry *registry, struct subscription *subscription,
                             uint64_t delay);
void subscription_put_contact(struct builder *out, const struct registry *registry,
                              const struct subscription *subscription);
