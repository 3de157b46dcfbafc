/* One worker's rules with no device and no thread, for "imsedge explain". Its caller plays the
 * control thread, and finds in a tracer all that it would send. */
#pragma once

#include <imsedge/messages/channel.h>
#include <imsedge/messages/counters.h>

enum { CHANGE_LIMIT = 256 };

enum change_kind { CHANGE_ADDED, CHANGE_REMOVED, CHANGE_REWRITTEN };

struct change {
    enum change_kind kind;
    char part[64]; /* a header's name, "Request-URI" or "body" */
    const char *rule;
};

/* What became of the latest request. */
struct rule_changes {
    const char *latest_rule; /* or NULL */
    unsigned count;
    struct change list[CHANGE_LIMIT];
};

struct dry_run;

/* All that it is given outlives it. NULL if memory is short. */
struct dry_run *dry_run_start(const struct settings *settings, const struct policy *policy,
                              const uint8_t token_key[TOKEN_KEY_SIZE], struct tracer *tracer,
                              uint64_t now);
void dry_run_stop(struct dry_run *dry_run);

struct channel *dry_run_channel(struct dry_run *dry_run);
const struct rule_changes *dry_run_rule_trace(const struct dry_run *dry_run);

/* `message` is padded. `realm` is that of a peer, or 0. */
void dry_run_receive(struct dry_run *dry_run, struct text message, unsigned interface,
                     const struct endpoint *source, uint8_t realm);
/* Returns whether there were any. */
bool dry_run_apply_commands(struct dry_run *dry_run);
