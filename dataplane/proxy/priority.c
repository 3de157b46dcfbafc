#include "proxy/priority.h"

/* RFC 4412 10: in most namespaces 0 is the highest of five values. Where there is a "wps" value it
 * gives the user's level, and the "ets" value beside it only says that the call has priority. */
unsigned priority_rank_with(unsigned so_far, struct text value)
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
        rank = priority_rank_with(rank, value);
    return rank;
}

/* The longest one wins. */
const struct priority_dial_string *priority_dial_string_of(const struct priority_policy *policy,
                                                           const struct sip_uri *uri)
{
    if (!policy->dial_string_count)
        return NULL;
    char digits[DIAL_STRING_SIZE];
    struct builder dialled = BUILDER_OVER(digits);
    sip_put_dialled(&dialled, uri);
    const struct priority_dial_string *best = NULL;
    for (const struct priority_dial_string *one = policy->dial_strings;
         one < policy->dial_strings + policy->dial_string_count; one++)
        if (text_starts_with(builder_text(&dialled), text_of(one->prefix)) &&
            (!best || strlen(one->prefix) > strlen(best->prefix)))
            best = one;
    return best;
}

/* An application server has the last word, so this is temporary. */
unsigned priority_grant_by_dial_string(struct request *request,
                                       const struct priority_policy *policy)
{
    const struct priority_dial_string *best = request->message->method == METHOD_INVITE
                                                  ? priority_dial_string_of(policy, &request->uri)
                                                  : NULL;
    if (!best)
        return 0;
    struct builder *out = sip_edit_append(request->edit);
    PUT(out, "Resource-Priority: ");
    put_string(out, best->priorities);
    PUT(out, "\r\n");
    unsigned rank = 0;
    for (struct text values = text_of(best->priorities); values.length;)
        rank = priority_rank_with(rank, text_trim(text_split(&values, ',')));
    return rank;
}

static bool is_down_to_reserve(uint32_t used, uint32_t capacity)
{
    return used >= capacity - capacity / RESERVE_SHARE;
}

bool pool_is_down_to_reserve(const struct pool *pool)
{
    return is_down_to_reserve(pool_used(pool), pool->capacity);
}

bool transactions_are_down_to_reserve(const struct proxy *proxy)
{
    return is_down_to_reserve(transactions_used(&proxy->transactions),
                              proxy->transactions.pool.capacity);
}

enum cause priority_spare_reserve(const struct proxy *proxy)
{
    if (transactions_are_down_to_reserve(proxy))
        return CAUSE_TRANSACTIONS_FULL;
    return pool_is_down_to_reserve(&proxy->store.chunks) ? CAUSE_MESSAGE_MEMORY_FULL : CAUSE_NONE;
}
