/* TS 24.229 5.10.6.2, and the methods. The configuration has refused any rule that would touch a
 * header which must stay. */
#include "ibcf/ibcf.h"

/* RFC 3261 7.3.3 and IANA's list: a rule is not to be dodged by the compact form. */
static struct text name_in_full(const struct sip_message *message, const struct sip_header *header)
{
    static const char *const compact[26] = {['d' - 'a'] = "Request-Disposition",
                                            ['u' - 'a'] = "Allow-Events"};
    if (header->id)
        return text_of(sip_name_of(header->id));
    struct text name = sip_header_name(message, header);
    unsigned letter =
        name.length == 1 ? (unsigned)(ascii_lower(name.data[0]) - 'a') : LENGTH_OF(compact);
    return letter < LENGTH_OF(compact) && compact[letter] ? text_of(compact[letter]) : name;
}

static void remove_headers(struct border_message *context, const struct screening *rules)
{
    const struct sip_message *message = context->message;
    sip_header_set going = rules->removed.ids | (rules->lists_allowed ? ~rules->allowed.ids : 0);
    if (context->is_vital)
        going &= ~VITAL_HEADERS;
    sip_edit_remove(context->edit, going & ~HEADERS(OTHER));
    if (!rules->lists_allowed && !rules->removed.count && !rules->removed.start_count)
        return;
    SIP_FOR_EACH_HEADER (header, message, HEADER_OTHER) {
        struct text name = name_in_full(message, header);
        if ((rules->lists_allowed && !name_set_has(&rules->allowed, name)) ||
            name_set_has(&rules->removed, name))
            sip_edit_replace(context->edit, sip_header_line(message, header));
    }
}

static void rewrite(struct border_message *context, const struct rewrite_rule *rule,
                    struct text value)
{
    size_t length = strlen(rule->find);
    if (!length)
        put_string(sip_edit_replace(context->edit, value), rule->replace);
    for (const char *at; length && (at = memmem(value.data, value.length, rule->find, length));) {
        put_string(sip_edit_replace(context->edit, (struct text){at, length}), rule->replace);
        value = text_between(at + length, text_end(value));
    }
}

static void rewrite_headers(struct border_message *context, const struct screening *rules)
{
    const struct sip_message *message = context->message;
    for (unsigned number = 1; number <= message->head.header_count; number++) {
        const struct sip_header *header = sip_header_numbered(message, number);
        struct text name = name_in_full(message, header);
        for (const struct rewrite_rule *rule = rules->rewrites;
             rule < rules->rewrites + rules->rewrite_count; rule++)
            if (text_equal_nocase(name, text_of(rule->header)))
                rewrite(context, rule, sip_header_value(message, header));
    }
}

/* What a dialog that has been allowed cannot do without (RFC 3262, 3311, 6665). */
static bool is_allowed(const struct border_message *context, const struct screening *rules)
{
    enum sip_method method = context->message->method;
    bool serves_dialog = method == METHOD_INVITE || method == METHOD_PRACK ||
                         method == METHOD_UPDATE || method == METHOD_NOTIFY;
    return !rules->methods || rules->methods >> method & 1 || context->is_vital ||
           (serves_dialog && !context->is_initial);
}

void screen_headers(struct border_message *context)
{
    const struct sip_message *message = context->message;
    for (unsigned i = 0; i < context->rule_count; i++) {
        const struct screening *rules = context->rules[i];
        if (message->is_request && !is_allowed(context, rules))
            context_fail(context, CAUSE_METHOD_SCREENED);
        remove_headers(context, rules);
        if (rules->rewrite_count)
            rewrite_headers(context, rules);
        if (rules->added_length && message->is_request && !message->to.tag.length)
            put_text(sip_edit_append(context->edit),
                     (struct text){rules->added, rules->added_length});
    }
}
