/* One worker's rules with no device and no thread, for "imsedge explain". Its caller plays the
 * control thread, and finds in a tracer all that it would send. */
#pragma once

#include <imsedge/channel.h>
#include <imsedge/counters.h>

enum { CHANGE_LIMIT = 256 };

enum change_kind { CHANGE_ADDED, CHANGE_REMOVED, CHANGE_REWRITTEN };

struct change {
    enum change_kind kind;
    char part[64]; /* a header's name, "Request-URI" or "body" */
    const char *rule;
};

/* What became of the latest request. */
struct narrative {
    const char *latest_rule; /* or NULL */
    unsigned count;
    struct change changes[CHANGE_LIMIT];
};

struct rehearsal;

/* All that it is given outlives it. NULL if memory is short. */
struct rehearsal *rehearsal_start(const struct settings *settings, const struct policy *policy,
                                  const uint8_t token_key[TOKEN_KEY_SIZE], struct tracer *tracer,
                                  uint64_t now);
void rehearsal_stop(struct rehearsal *rehearsal);

struct channel *rehearsal_channel(struct rehearsal *rehearsal);
const struct narrative *rehearsal_narrative(const struct rehearsal *rehearsal);

/* `message` is padded. `realm` is that of a peer, or 0. */
void rehearsal_receive(struct rehearsal *rehearsal, struct text message, unsigned interface,
                       const struct endpoint *source, uint8_t realm);
/* Returns whether there were any. */
bool rehearsal_apply_commands(struct rehearsal *rehearsal);
