/* Telephone numbers, in the form that the other side wants. */
#include "ibcf/ibcf.h"

struct text number_of(const struct sip_uri *uri, char storage[NUMBER_SIZE])
{
    struct builder out = {.data = storage, .capacity = NUMBER_SIZE - DIAL_STRING_SIZE};
    struct text plain = sip_plain_number(uri);
    if (plain.length && plain.length <= out.capacity)
        return plain;
    sip_put_dialled(&out, uri);
    size_t first = out.length && storage[0] == '+';
    for (size_t i = first; i < out.length; i++)
        out.overflowed |= !ascii_is_digit(storage[i]);
    return (struct text){storage, out.overflowed || out.length == first ? 0 : out.length};
}

/* An empty prefix is for numbers with no '+'. */
static bool rule_fits(const struct number_rule *rule, struct text number)
{
    return rule->prefix[0] ? text_starts_with(number, text_of(rule->prefix))
                           : number.data[0] != '+';
}

static struct text rule_applied(const struct number_rule *rule, struct text number,
                                char storage[NUMBER_SIZE])
{
    struct builder out = {.data = storage, .capacity = NUMBER_SIZE};
    put_string(&out, rule->replace);
    put_text(&out, text_skip(number, strlen(rule->prefix)));
    return out.overflowed || !out.length ? number : builder_text(&out);
}

/* The longest prefix wins. */
struct text number_normalised(const struct screening *rules, enum number_place place,
                              struct text number, char storage[NUMBER_SIZE])
{
    const struct number_rule *best = NULL;
    for (const struct number_rule *rule = rules->numbers;
         number.length && rule < rules->numbers + rules->number_count; rule++)
        if (rule->places >> place & 1 && rule_fits(rule, number) &&
            (!best || strlen(rule->prefix) > strlen(best->prefix)))
            best = rule;
    return best ? rule_applied(best, number, storage) : number;
}

/* What changes in one URI. */
struct renumbering {
    struct text digits;  /* as they are written */
    struct text context; /* the parameter, which a global number may not have; or empty */
    struct text number;
    char storage[3][NUMBER_SIZE];
};

static struct text context_in(struct text parameters)
{
    const struct text name = TEXT("phone-context=");
    for (text_split(&parameters, ';'); parameters.length;) {
        struct text one = text_split(&parameters, ';');
        if (one.length >= name.length &&
            text_equal_nocase((struct text){one.data, name.length}, name))
            return text_between(one.data - 1, text_end(one));
    }
    return (struct text){0};
}

static void place_change(const struct sip_uri *uri, struct renumbering *change)
{
    struct text user = uri->user;
    change->digits = text_split(&user, ';');
    change->context = change->number.data[0] != '+'
                          ? (struct text){0}
                          : context_in(uri->scheme == SCHEME_TEL ? uri->text : uri->user);
}

static bool find_change(const struct border_message *context, const struct sip_uri *uri,
                        enum number_place place, struct renumbering *change)
{
    struct text original = number_of(uri, change->storage[0]);
    change->number = original;
    for (unsigned i = 0; i < context->rule_count; i++)
        change->number =
            number_normalised(context->rules[i], place, change->number, change->storage[i + 1]);
    if (change->number.data == original.data)
        return false;
    place_change(uri, change);
    return true;
}

static bool normalise(struct border_message *context, const struct sip_uri *uri,
                      enum number_place place)
{
    struct renumbering change;
    if (!find_change(context, uri, place, &change))
        return false;
    put_text(sip_edit_replace(context->edit, change.digits), change.number);
    if (change.context.length)
        sip_edit_replace(context->edit, change.context);
    return true;
}

static void renumber_request_uri(struct border_message *context, struct request *request,
                                 struct renumbering *change)
{
    size_t start = (size_t)(change->digits.data - request->uri.text.data);
    if (change->context.length)
        context_change_uri(context, request, change->context, TEXT(""));
    if (!context->cause)
        context_change_uri(context, request,
                           (struct text){request->uri.text.data + start, change->digits.length},
                           change->number);
}

/* A way to read a dialled number, and where that leads. */
struct reading {
    unsigned realm;
    size_t unmatched;               /* digits beyond the realm's prefix */
    const struct number_rule *rule; /* NULL for the number as it is */
};

/* Our own prefixes come first, since no form of such a number may leave. */
static bool is_better(struct reading reading, struct reading best)
{
    if (!reading.realm || best.realm == REALM_INSIDE)
        return false;
    return !best.realm || reading.realm == REALM_INSIDE || reading.unmatched < best.unmatched;
}

/* The dial rules are sorted with the longest prefix first, and only that length counts. */
static struct reading best_reading(const struct ibcf_policy *policy, struct text dialled)
{
    char storage[NUMBER_SIZE];
    struct reading best = {0};
    const struct number_rule *longest = NULL;
    best.realm = peer_for_prefix(policy, dialled, &best.unmatched);
    for (uint32_t i = 0; dialled.data[0] != '+' && i < policy->dial_rule_count; i++) {
        const struct dial_rule *one = &policy->dial_rules[i];
        if (!rule_fits(&one->rule, dialled) ||
            (longest && strcmp(longest->prefix, one->rule.prefix) != 0))
            continue;
        struct reading reading = {.rule = longest = &one->rule};
        reading.realm =
            peer_for_prefix(policy, rule_applied(&one->rule, dialled, storage), &reading.unmatched);
        bool holds = !one->realm || reading.realm == one->realm || reading.realm == REALM_INSIDE;
        if (holds && is_better(reading, best))
            best = reading;
    }
    return best;
}

unsigned number_route(struct border_message *context, struct request *request, struct text dialled)
{
    struct renumbering change;
    struct reading best = best_reading(context->policy, dialled);
    const struct border_peer *peer = peer_of(context->policy, best.realm);
    if (!best.rule || !peer ||
        number_normalised(&peer->screening[TO_PEER], NUMBER_IN_REQUEST_URI, dialled,
                          change.storage[0])
                .data != dialled.data)
        return best.realm;
    change.number = rule_applied(best.rule, dialled, change.storage[0]);
    place_change(&request->uri, &change);
    renumber_request_uri(context, request, &change);
    return best.realm;
}

void screen_numbers(struct border_message *context, struct request *request)
{
    const struct sip_message *message = context->message;
    struct sip_addresses asserted;
    bool has_rules = false;
    for (unsigned i = 0; i < context->rule_count; i++)
        has_rules |= context->rules[i]->number_count > 0;
    if (!has_rules || message->method == METHOD_REGISTER)
        return;
    if (sip_addresses_read(message, HEADER_P_ASSERTED_IDENTITY, &asserted))
        for (unsigned i = 0; i < asserted.count; i++)
            normalise(context, &asserted.items[i].uri, NUMBER_IN_ASSERTED);
    if (!request)
        return;
    struct renumbering change;
    if (!message->to.tag.length && !context->service.length &&
        find_change(context, &request->uri, NUMBER_IN_REQUEST_URI, &change))
        renumber_request_uri(context, request, &change);
    context->changes_parties |= normalise(context, &message->from.uri, NUMBER_IN_FROM);
    context->changes_parties |= normalise(context, &message->to.uri, NUMBER_IN_TO);
}
