/* "pcscf.emergency". */
#include "config/sections.h"

bool read_reason(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    enum { LIMIT = REASON_SIZE / sizeof "&amp;" };
    struct text text = reader_text(node);
    struct builder out = {.data = field, .capacity = REASON_SIZE - 1};
    bool good = text.length && text.length <= LIMIT &&
                !memmem(text.data, text.length, "\xef\xbf\xbe", 3) &&
                !memmem(text.data, text.length, "\xef\xbf\xbf", 3);
    (void)key;
    for (const char *at = text.data; good && at < text_end(text); at++) {
        good = (uint8_t)*at >= ' ';
        put_text(&out, *at == '&'   ? TEXT("&amp;")
                       : *at == '<' ? TEXT("&lt;")
                       : *at == '>' ? TEXT("&gt;")
                                    : (struct text){at, 1});
    }
    out.data[out.length] = 0;
    return good || reader_refuse(reader, node, "one line of text, of up to 170 bytes");
}

bool reader_dial_string(struct reader *reader, const yaml_node_t *node,
                        char digits[DIAL_STRING_SIZE])
{
    struct text text = reader_text(node);
    struct builder out = {.data = digits, .capacity = DIAL_STRING_SIZE - 1};
    bool good = true;
    for (const char *at = text.data; good && at < text_end(text); at++) {
        if (ascii_is_digit(*at) || *at == '*' || *at == '#' || (*at == '+' && !out.length))
            put_text(&out, (struct text){at, 1});
        else
            good = *at && strchr("-.() ", *at);
    }
    return (good && out.length && !out.overflowed) ||
           reader_refuse(reader, node, "a number of up to 15 digits, '*' and '#'");
}

static bool read_urn(struct reader *reader, const yaml_node_t *node, char urn[SERVICE_URN_SIZE])
{
    struct text rest = reader_text(node);
    char lower[DOMAIN_NAME_SIZE];
    bool has_subservice = memchr(rest.data, '.', rest.length);
    bool good = rest.length < SERVICE_URN_SIZE &&
                text_equal_nocase(text_split(&rest, '.'), TEXT("urn:service:sos")) &&
                (!has_subservice || domain_copy(lower, rest));
    if (good)
        stpcpy(stpcpy(urn, has_subservice ? "urn:service:sos." : "urn:service:sos"),
               has_subservice ? lower : "");
    return good ||
           reader_refuse(reader, node,
                         "an emergency service, like urn:service:sos or urn:service:sos.police");
}

/* It belongs to the partner that was read last, if any: our own numbers are read first. */
static bool read_number_pair(struct reader *reader, const yaml_node_t *name,
                             const yaml_node_t *value, void *field)
{
    struct emergency_policy *policy = &reader->config->policy.pcscf.emergency;
    (void)field;
    if (policy->number_count == EMERGENCY_NUMBER_LIMIT)
        return reader_fail(reader, name, "there may be %d numbers in all", EMERGENCY_NUMBER_LIMIT);
    struct emergency_number *number = &policy->numbers[policy->number_count++];
    number->partner = policy->partner_count;
    if (!reader_dial_string(reader, name, number->digits) || !read_urn(reader, value, number->urn))
        return false;
    for (const struct emergency_number *other = policy->numbers; other < number; other++)
        if (other->partner == number->partner && strcmp(other->digits, number->digits) == 0)
            return reader_fail(reader, name, "this number is given twice");
    if (strlen(number->digits) > policy->longest_number)
        policy->longest_number = (uint32_t)strlen(number->digits);
    return true;
}

static bool read_numbers(struct reader *reader, const yaml_node_t *node, const struct key *key,
                         void *field)
{
    (void)key;
    return reader_mapping(
        reader, node,
        &(struct key){.maximum = EMERGENCY_NUMBER_LIMIT,
                      .detail =
                          "a mapping of numbers to services, like {\"112\": \"urn:service:sos\"}"},
        read_number_pair, field);
}

/* As text, since leading zeros count. */
static bool read_code(struct reader *reader, const yaml_node_t *node, const struct key *key,
                      void *field)
{
    struct text code = reader_text(node);
    uint32_t number;
    if (code.length < key->minimum || code.length > key->maximum ||
        !text_to_number(code, UINT32_MAX, &number))
        return reader_refuse(reader, node, key->detail);
    memcpy(field, code.data, code.length);
    return true;
}

static const struct key partner_keys[] = {
    {"domain", read_domain, .offset = offsetof(struct roaming_partner, domain)},
    {"country", read_code, offsetof(struct roaming_partner, country), .minimum = 3, .maximum = 3,
     .detail = "a mobile country code of 3 digits"},
    {"numbers", read_numbers, .required = true},
    {0},
};

static bool read_partner(struct reader *reader, const yaml_node_t *node, unsigned position,
                         void *field)
{
    struct emergency_policy *policy = field;
    policy->partner_count = position + 1;
    return read_section(reader, node, &(struct key){.detail = partner_keys},
                        &policy->partners[position]);
}

static bool read_network(struct reader *reader, const yaml_node_t *node, unsigned position,
                         void *field)
{
    struct emergency_policy *policy = field;
    policy->network_count = position + 1;
    return read_code(
        reader, node,
        &(struct key){.minimum = 5, .maximum = 6, .detail = "an MCC and an MNC, like 00101"},
        policy->networks[position]);
}

static bool read_prefix(struct reader *reader, const yaml_node_t *node, unsigned position,
                        void *field)
{
    struct emergency_policy *policy = field;
    policy->prefix_count = position + 1;
    return reader_prefix(reader, node, &policy->prefixes[position]);
}

static const char *const within_registration_names[] = {"forward", "redirect", NULL};

#define IN_EMERGENCY(member) offsetof(struct emergency_policy, member)

static const struct key emergency_keys[] = {
    {"numbers", read_numbers, .offset = 0},
    {"partners", read_items, .maximum = PARTNER_LIMIT, .item = read_partner},
    {"networks", read_items, .maximum = OWN_NETWORK_LIMIT, .item = read_network},
    {"prefixes", read_items, .maximum = EMERGENCY_PREFIX_LIMIT, .item = read_prefix},
    {"next_hops", read_routed_hops, .offset = IN_EMERGENCY(next_hops)},
    {"allow_unregistered", read_flag, .offset = IN_EMERGENCY(allow_unregistered)},
    {"within_registration", read_choice, IN_EMERGENCY(within_registration),
     .detail = within_registration_names},
    {"through_scscf", read_flag, .offset = IN_EMERGENCY(through_scscf)},
    {"ask_to_register", read_flag, .offset = IN_EMERGENCY(ask_to_register)},
    {"reason", read_reason, .offset = IN_EMERGENCY(reason)},
    {0},
};

bool read_emergency(struct reader *reader, const yaml_node_t *node, const struct key *key,
                    void *field)
{
    (void)key;
    return read_section(reader, node, &(struct key){.detail = emergency_keys}, field);
}
