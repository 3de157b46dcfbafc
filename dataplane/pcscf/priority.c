/* TS 24.229 4.11, 5.2.1 and 5.2.7.2: who may ask for priority (RFC 4412), and what it earns. */
#include "pcscf/pcscf.h"
#include "pcscf/precedence.h"
#include "proxy/overload/preclassifier.h"

enum { EMERGENCY_DIALOGS = 8 }; /* beyond limits.dialogs_per_phone */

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
            rank = priority_rank_with(rank, value);
    return rank;
}

bool priority_admits_dialog(const struct pcscf *pcscf, const struct flow *flow, struct marks marks)
{
    uint32_t share = pcscf->role.proxy->settings->limits.dialogs_per_phone;
    if (marks.is_emergency)
        share += EMERGENCY_DIALOGS;
    return !dialogs_are_full(&pcscf->dialogs) && (!flow || flow->dialog_count < share);
}

enum cause priority_admit(const struct request *request, struct marks marks)
{
    const struct pcscf *pcscf = pcscf_of(request->role);
    bool makes_dialog = method_makes_dialog(request->message->method);
    if (makes_dialog && !priority_admits_dialog(pcscf, request->flow, marks))
        return CAUSE_DIALOGS_FULL;
    if (marks.is_emergency || marks.has_priority)
        return CAUSE_NONE;
    if (makes_dialog && pool_is_down_to_reserve(&pcscf->dialogs.pool))
        return CAUSE_DIALOGS_FULL;
    const struct pool *dialogs = &pcscf->dialogs.pool;
    if (request->message->method == METHOD_SUBSCRIBE &&
        pool_used(dialogs) >= dialogs_for_subscriptions(dialogs->capacity))
        return CAUSE_DIALOGS_FULL;
    return priority_spare_reserve(request->proxy);
}

static bool has_authorised_value(const struct sip_message *message, const struct profile *profile)
{
    struct authority authority = {profile->identities, profile->identity_count, NULL, 0};
    struct sip_values values = sip_values_of(message, HEADER_RESOURCE_PRIORITY);
    for (struct text value; sip_values_next(&values, &value);)
        if (!is_unauthorised(value, &authority))
            return true;
    return false;
}

/* `flow` is that of the dialog's phone, or NULL. */
static enum precedence precedence_in_dialog(const struct request *request, const struct flow *flow)
{
    if (!flow)
        return PRECEDENCE_ORDINARY;
    bool is_from_phone = request->origin.side == SIDE_ACCESS;
    const struct dialog *dialog =
        dialogs_find(pcscf_of(request->role), flow,
                     dialogs_key_of(request->proxy, flow, request->message, is_from_phone));
    if (!dialog || !marks_are_urgent(dialog->marks))
        return PRECEDENCE_ORDINARY;
    return dialog->marks.is_emergency ? PRECEDENCE_EMERGENCY : PRECEDENCE_PRIORITY;
}

enum precedence priority_of_request(const struct request *request, const struct flow *flow)
{
    const struct sip_message *message = request->message;
    const struct profile *profile = flow ? flow->state.profile : NULL;
    bool has_priority;
    if (message->to.tag.length && message->method != METHOD_REGISTER)
        return precedence_in_dialog(request, flow ? flow : request->flow);
    if (request->origin.side != SIDE_ACCESS && emergency_is_callback(request->proxy, message))
        return PRECEDENCE_EMERGENCY;
    if (request->origin.side != SIDE_ACCESS)
        has_priority = priority_rank_of(message);
    else if (message->method == METHOD_REGISTER
                 ? sip_registers_for_emergency(message)
                 : emergency_service(request->proxy, message, profile).length)
        return PRECEDENCE_EMERGENCY;
    else
        has_priority =
            profile &&
            (has_authorised_value(message, profile) ||
             (message->method == METHOD_INVITE &&
              priority_dial_string_of(&policy_of(request->proxy)->priority, &request->uri)));
    return has_priority ? PRECEDENCE_PRIORITY : PRECEDENCE_ORDINARY;
}

static bool may_ask_for_priority(const struct flow *flow)
{
    const struct profile *profile = flow->state.profile;
    for (uint32_t i = 0; flow->has_policies && i < profile->identity_count; i++)
        if (profile->identities[i].policy && profile->identities[i].policy->priorities[0])
            return true;
    return false;
}

/* With no profile every list of emergency numbers applies, and only the URI is read. */
static bool may_name_emergency(const struct proxy *proxy, const struct sip_uri *uri)
{
    struct sip_message message;
    message.uri = *uri;
    return emergency_service(proxy, &message, NULL).length;
}

bool priority_may_be_emergency(const struct proxy *proxy, struct text start)
{
    struct sip_uri uri;
    text_split(&start, ' ');
    return preclassifier_take_uri(start, &uri) && may_name_emergency(proxy, &uri);
}

/* Most calls show by their first few digits that they are neither, whatever follows in the URI. */
static bool starts_with_long_number(const struct pcscf_policy *policy, struct text uri)
{
    if (!text_starts_with(uri, TEXT("sip:")) && !text_starts_with(uri, TEXT("tel:")))
        return false;
    struct text number = text_skip(uri, strlen("sip:"));
    size_t first = number.length && number.data[0] == '+';
    size_t end = first + emergency_longest_number(&policy->emergency.numbers) + 1;
    if (number.length < end)
        return false;
    for (size_t at = first; at < end; at++)
        if (!ascii_is_digit(number.data[at]))
            return false;
    for (size_t i = 0; i < policy->priority.dial_string_count; i++)
        if (policy->priority.dial_strings[i].prefix[0] == number.data[0])
            return false;
    return true;
}

bool priority_is_surely_ordinary(const struct proxy *proxy, const struct flow *flow,
                                 struct text start)
{
    const struct text method = TEXT("INVITE ");
    if (!flow->state.profile || !text_starts_with(start, method) || may_ask_for_priority(flow))
        return false;
    struct text target = text_skip(start, method.length);
    if (starts_with_long_number(policy_of(proxy), target))
        return true;
    struct sip_uri uri;
    return preclassifier_take_uri(target, &uri) && !may_name_emergency(proxy, &uri) &&
           !priority_dial_string_of(&policy_of(proxy)->priority, &uri);
}
