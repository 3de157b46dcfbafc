#include "proxy/proxy.h"

/* Milliseconds. No one response can silence a hop for longer than the second. */
enum { DEFAULT_VALIDITY = 500, LONGEST_VALIDITY = 60000 };
/* So that a run of requests inside dialogs is not made up for by a long run of refusals. */
enum { OWED_LIMIT = 1000 };
enum { WHOLE_DIGITS = 12, FRACTION_DIGITS = 5 };

struct values {
    uint32_t reduction;
    uint32_t validity;
    uint64_t sequence;
};

static bool append_digits(uint64_t *number, struct text digits, size_t places)
{
    for (size_t i = 0; i < places; i++) {
        if (i < digits.length && !ascii_is_digit(digits.data[i]))
            return false;
        *number = *number * 10 + (uint64_t)(i < digits.length ? digits.data[i] - '0' : 0);
    }
    return true;
}

static bool read_sequence(struct text text, uint64_t *sequence)
{
    struct text whole = text_split(&text, '.');
    *sequence = 0;
    return whole.length && whole.length <= WHOLE_DIGITS && text.length <= FRACTION_DIGITS &&
           append_digits(sequence, whole, whole.length) &&
           append_digits(sequence, text, FRACTION_DIGITS);
}

/* False for our offer as we made it, and for values that are malformed or of another algorithm. */
static bool read_values(struct text parameters, struct values *values)
{
    struct text text;
    values->validity = DEFAULT_VALIDITY;
    if (!sip_parameter_find(parameters, TEXT("oc-seq"), &text) ||
        !read_sequence(text, &values->sequence) ||
        (sip_parameter_find(parameters, TEXT("oc-algo"), &text) &&
         !text_equal_nocase(sip_unquote(text), TEXT("loss"))) ||
        (sip_parameter_find(parameters, TEXT("oc-validity"), &text) && text.length &&
         !text_to_number(text, UINT32_MAX, &values->validity)))
        return false;
    values->reduction = 0;
    return !values->validity || (sip_parameter_find(parameters, TEXT("oc"), &text) &&
                                 text_to_number(text, 100, &values->reduction));
}

static bool is_for(const struct throttle *throttle, const struct endpoint *hop, uint64_t now)
{
    return now < throttle->expires && endpoint_equal(&throttle->hop, hop);
}

/* The hop's own, or else the one that it may take. */
static struct throttle *entry_for(struct proxy *proxy, const struct endpoint *hop)
{
    uint64_t hash = fingerprint_address(proxy->key, hop->port, &hop->address);
    struct throttle *set = proxy->throttles.sets[hash % THROTTLE_SETS], *oldest = set;
    for (struct throttle *throttle = set; throttle < set + THROTTLE_WAYS; throttle++) {
        if (is_for(throttle, hop, proxy->now))
            return throttle;
        if (throttle->expires < oldest->expires)
            oldest = throttle;
    }
    return oldest;
}

/* 4.4: a number far below the last has overflowed, and one a little below is late. */
static bool is_newer(uint64_t sequence, uint64_t last)
{
    return sequence > last || sequence < last / 1024;
}

/* 5.4 and 5.7. An entry that is ended stays until it expires, to tell late responses by. */
void throttle_learn(struct proxy *proxy, const struct hop *hop, const struct sip_via *via,
                    const struct origin *origin)
{
    struct text rest = text_between(text_end(via->branch), text_end(via->parameters));
    struct values values;
    if (hop->is_flow || !proxy->policy->overload.feedback ||
        (text_equal(rest, TEXT(SIP_OVERLOAD_OFFER)) &&
         via->branch.data == via->parameters.data + strlen(";branch=")) ||
        !ip_equal(&origin->source.address, &hop->endpoint.address) ||
        !read_values(via->parameters, &values))
        return;
    struct throttle *throttle = entry_for(proxy, &hop->endpoint);
    bool is_known = is_for(throttle, &hop->endpoint, proxy->now);
    if (is_known ? !is_newer(values.sequence, throttle->sequence) : !values.reduction)
        return;
    if (!is_known || !values.reduction)
        throttle->owed = 0;
    throttle->hop = hop->endpoint;
    throttle->sequence = values.sequence;
    throttle->reduction = (uint8_t)values.reduction;
    if (values.validity)
        throttle->expires =
            proxy->now + (values.validity < LONGEST_VALIDITY ? values.validity : LONGEST_VALIDITY);
    if (throttle->expires > proxy->throttles.last_expiry)
        proxy->throttles.last_expiry = throttle->expires;
}

/* 5.3 and 7.2: the share is of all requests, and the new ones make up for those that must pass. */
bool throttle_holds_back(struct proxy *proxy, const struct hop *hop,
                         const struct transaction *transaction)
{
    if (proxy->now >= proxy->throttles.last_expiry || hop->is_flow)
        return false;
    struct throttle *throttle = entry_for(proxy, &hop->endpoint);
    if (!is_for(throttle, &hop->endpoint, proxy->now))
        return false;
    if (throttle->owed < OWED_LIMIT)
        throttle->owed += throttle->reduction;
    if (throttle->owed < 100 || !transaction || !transaction->is_initial ||
        (transaction->is_local && !transaction->parent) || transaction->marks.is_emergency ||
        transaction->marks.has_priority)
        return false;
    throttle->owed -= 100;
    count(proxy->counters, COUNTER_REQUESTS_THROTTLED);
    return true;
}
