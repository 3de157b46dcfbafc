/* TS 24.229 4.11, 5.2.1 and 5.2.7.2: who may ask for priority (RFC 4412), and what it earns. */
#include "pcscf/pcscf.h"

/* Ordinary initial requests leave one part in this many of each table. */
enum { RESERVE_SHARE = 32 };

struct authority {
    const struct identity *identities;
    uint32_t identity_count;
    const struct priority_dial_string *dial_strings;
    uint32_t dial_string_count;
};

static bool is_unauthorised(struct text value, const void *context)
{
    const struct authority *authority = context;
    for (uint32_t i = 0; i < authority->identity_count; i++)
        if (authority->identities[i].policy &&
            priorities_hold(authority->identities[i].policy->priorities, value))
            return false;
    for (uint32_t i = 0; i < authority->dial_string_count; i++)
        if (priorities_hold(authority->dial_strings[i].priorities, value))
            return false;
    return true;
}

/* RFC 4412 10: in most namespaces 0 is the highest of five values. Where there is a "wps" value it
 * gives the user's level, and the "ets" value beside it only says that the call has priority. */
static unsigned rank_with(unsigned so_far, struct text value)
{
    struct text space = text_split(&value, '.');
    uint32_t level = PRIORITY_RANKS - 1;
    if (!text_to_number(value, PRIORITY_RANKS - 1, &level) && so_far)
        return so_far;
    return so_far && !text_equal_nocase(space, TEXT("wps")) ? so_far : PRIORITY_RANKS - level;
}

unsigned priority_rank_of(const struct sip_message *message)
{
    unsigned rank = 0;
    struct sip_values values = sip_values_of(message, HEADER_RESOURCE_PRIORITY);
    for (struct text value;
         sip_has(message, HEADER_RESOURCE_PRIORITY) && sip_values_next(&values, &value);)
        rank = rank_with(rank, value);
    return rank;
}

unsigned priority_screen(struct sip_edit *edit, const struct proxy *proxy,
                         const struct profile *profile, const struct identity *identity,
                         struct marks marks)
{
    if (!sip_has(edit->message, HEADER_RESOURCE_PRIORITY))
        return 0;
    const struct priority_policy *policy = &policy_of(proxy)->priority;
    /* In a call that has priority, the phone may repeat what a dial string grants. */
    struct authority authority = {identity, identity != NULL, policy->dial_strings,
                                  marks.has_priority ? policy->dial_string_count : 0};
    if (profile && !identity) {
        authority.identities = profile->identities;
        authority.identity_count = profile->identity_count;
    }
    sip_edit_remove_values(edit, HEADER_RESOURCE_PRIORITY, is_unauthorised, &authority);
    unsigned rank = 0;
    struct sip_values values = sip_values_of(edit->message, HEADER_RESOURCE_PRIORITY);
    for (struct text value; sip_values_next(&values, &value);)
        if (!is_unauthorised(value, &authority))
            rank = rank_with(rank, value);
    return rank;
}

/* The longest one wins. An application server has the last word, so this is temporary. */
unsigned priority_grant_by_dial_string(struct request *request)
{
    const struct priority_policy *policy = &policy_of(request->proxy)->priority;
    if (!policy->dial_string_count || request->message->method != METHOD_INVITE)
        return 0;
    char digits[DIAL_STRING_SIZE];
    struct builder dialled = BUILDER_OVER(digits);
    sip_put_dialled(&dialled, &request->uri);
    const struct priority_dial_string *best = NULL;
    for (const struct priority_dial_string *one = policy->dial_strings;
         one < policy->dial_strings + policy->dial_string_count; one++)
        if (text_starts_with(builder_text(&dialled), text_of(one->prefix)) &&
            (!best || strlen(one->prefix) > strlen(best->prefix)))
            best = one;
    if (!best)
        return 0;
    struct builder *out = sip_edit_append(request->edit);
    PUT(out, "Resource-Priority: ");
    put_string(out, best->priorities);
    PUT(out, "\r\n");
    unsigned rank = 0;
    for (struct text values = text_of(best->priorities); values.length;)
        rank = rank_with(rank, text_trim(text_split(&values, ',')));
    return rank;
}

static bool is_down_to_reserve(const struct pool *pool)
{
    return pool_used(pool) >= pool->capacity - pool->capacity / RESERVE_SHARE;
}

enum cause priority_admit(const struct request *request, struct marks marks)
{
    const struct proxy *proxy = request->proxy;
    bool makes_dialog = method_makes_dialog(request->message->method);
    if (makes_dialog && !dialogs_have_room(&proxy->dialogs, request->flow))
        return CAUSE_DIALOGS_FULL;
    if (marks.is_emergency || marks.has_priority)
        return CAUSE_NONE;
    if (makes_dialog && is_down_to_reserve(&proxy->dialogs.pool))
        return CAUSE_DIALOGS_FULL;
    if (is_down_to_reserve(&proxy->transactions.pool))
        return CAUSE_TRANSACTIONS_FULL;
    return is_down_to_reserve(&proxy->store.chunks) ? CAUSE_MESSAGE_MEMORY_FULL : CAUSE_NONE;
}
