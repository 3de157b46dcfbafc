/* "pcscf.emergency", and the numbers of "ibcf.emergency". */
#include <libxml/entities.h>

#include "config/advice.h"
#include "config/sections.h"

/* XML has no way to write a control character, U+FFFE or U+FFFF. */
static bool is_xml_line(struct text text)
{
    for (size_t i = 0; i < text.length; i++)
        if ((uint8_t)text.data[i] < ' ')
            return false;
    return !text_holds(text, "\xef\xbf\xbe") && !text_holds(text, "\xef\xbf\xbf");
}

bool read_reason(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    enum { LIMIT = REASON_SIZE / (sizeof "&quot;" - 1) };
    _Static_assert(REASON_SIZE % (sizeof "&quot;" - 1),
                   "the longest escaped reason leaves room for its NUL");
    struct text text = reader_text(node);
    (void)key;
    if (!reader_names_something(reader, node))
        return false;
    if (!text.length || text.length > LIMIT || !is_xml_line(text))
        return reader_refuse(reader, node, "one line of text, of up to 170 bytes");

    xmlChar plain[LIMIT + 1] = {0};
    memcpy(plain, text.data, text.length);
    xmlChar *escaped = xmlEncodeSpecialChars(NULL, plain);
    if (!escaped)
        return reader_fail(reader, node, "out of memory");
    snprintf(field, REASON_SIZE, "%s", (const char *)escaped);
    xmlFree(escaped);
    return true;
}

/* Only an international number has separators: "112 911" and "112.0" are no numbers. */
bool reader_dial_string(struct reader *reader, const yaml_node_t *node,
                        char digits[DIAL_STRING_SIZE])
{
    struct text text = reader_text(node);
    const char *separators = text_starts_with(text, TEXT("+")) ? "-.() " : "";
    struct builder out = {.data = digits, .capacity = DIAL_STRING_SIZE - 1};
    bool good = true;
    for (const char *at = text.data; good && at < text_end(text); at++) {
        if (ascii_is_digit(*at) || *at == '*' || *at == '#' || (*at == '+' && !out.length))
            put_text(&out, (struct text){at, 1});
        else
            good = *at && strchr(separators, *at);
    }
    return (good && out.length > (size_t)text_starts_with(text, TEXT("+")) && !out.overflowed) ||
           reader_refuse(reader, node,
                         "one number of up to 15 digits, '*' and '#', with nothing between them. "
                         "Give each number a key of its own");
}

/* RFC 5031 4.2, 7163 and 8147. */
static bool is_registered(struct text subservice)
{
    static const char *const names[] = {
        "ambulance", "animal-control", "country-specific", "ecall",  "fire",  "gas",
        "marine",    "mountain",       "physician",        "poison", "police"};
    for (size_t i = 0; i < LENGTH_OF(names); i++)
        if (text_equal_nocase(subservice, text_of(names[i])))
            return true;
    return false;
}

static bool read_urn(struct reader *reader, const yaml_node_t *node, char urn[SERVICE_URN_SIZE])
{
    struct text rest = reader_text(node);
    char lower[DOMAIN_NAME_SIZE];
    bool has_subservice = memchr(rest.data, '.', rest.length);
    bool good = rest.length < SERVICE_URN_SIZE &&
                text_equal_nocase(text_split(&rest, '.'), TEXT("urn:service:sos"));
    if (good && has_subservice)
        good = domain_copy(lower, rest) && lower[0] && text_end(rest)[-1] != '.';
    if (good && has_subservice && !is_registered(text_split(&rest, '.')))
        reader_warn(reader, node,
                    "RFC 5031 has no such service, so an E-CSCF may take it for urn:service:sos");
    if (good)
        stpcpy(stpcpy(urn, has_subservice ? "urn:service:sos." : "urn:service:sos"),
               has_subservice ? lower : "");
    return good ||
           reader_refuse(reader, node,
                         "an emergency service, like urn:service:sos or urn:service:sos.police");
}

/* Where numbers go: `partner` is counted from 1, and 0 for our own country. */
struct number_list {
    struct emergency_numbers *numbers;
    uint32_t partner;
};

static bool read_number_pair(struct reader *reader, const yaml_node_t *name,
                             const yaml_node_t *value, void *field)
{
    const struct number_list *list = field;
    struct emergency_numbers *numbers = list->numbers;
    if (numbers->count == EMERGENCY_NUMBER_LIMIT)
        return reader_fail(reader, name, "there may be %d numbers in all", EMERGENCY_NUMBER_LIMIT);
    struct emergency_number *number = &numbers->list[numbers->count++];
    number->partner = list->partner;
    if (!reader_dial_string(reader, name, number->digits) || !read_urn(reader, value, number->urn))
        return false;
    for (const struct emergency_number *other = numbers->list; other < number; other++)
        if (other->partner == number->partner && strcmp(other->digits, number->digits) == 0)
            return reader_fail(reader, name, "this number is given twice");
    if (strlen(number->digits) > numbers->longest)
        numbers->longest = (uint32_t)strlen(number->digits);
    return true;
}

static bool read_number_list(struct reader *reader, const yaml_node_t *node,
                             struct number_list list)
{
    return reader_mapping(
        reader, node,
        &(struct key){.maximum = EMERGENCY_NUMBER_LIMIT,
                      .detail =
                          "a mapping of numbers to services, like {\"112\": \"urn:service:sos\"}"},
        read_number_pair, &list);
}

/* They belong to the partner that was read last, if any: our own numbers are read first. */
static bool read_numbers(struct reader *reader, const yaml_node_t *node, const struct key *key,
                         void *field)
{
    struct emergency_policy *policy = &reader->config->policy.pcscf.emergency;
    (void)key, (void)field;
    return read_number_list(reader, node,
                            (struct number_list){&policy->numbers, policy->partner_count});
}

bool read_emergency_numbers(struct reader *reader, const yaml_node_t *node, const struct key *key,
                            void *field)
{
    (void)key;
    return read_number_list(reader, node, (struct number_list){field, 0});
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
     .detail = "a mobile country code of 3 digits", .type = "text"},
    {"numbers", read_numbers, .required = true, .type = "mapping"},
    {0},
};

static bool read_partner(struct reader *reader, const yaml_node_t *node, unsigned position,
                         void *field)
{
    struct emergency_policy *policy = field;
    policy->partner_count = position + 1;
    struct roaming_partner *partner = &policy->partners[position];
    uint32_t before = policy->numbers.count;
    if (!read_section(reader, node, &(struct key){.keys = partner_keys}, partner))
        return false;
    if (policy->numbers.count == before)
        return reader_fail(reader, node, "this partner has no numbers");
    if (!partner->domain[0] && !partner->country[0])
        reader_warn(reader, node,
                    "with no domain or country, these count only for a phone that reports no cell");
    return true;
}

/* The two codes may be parted, as in 001-01. */
static bool read_network(struct reader *reader, const yaml_node_t *node, unsigned position,
                         void *field)
{
    enum { MCC_LENGTH = 3 };
    struct emergency_policy *policy = field;
    struct text code = reader_text(node);
    struct text country = {code.data, code.length < MCC_LENGTH ? code.length : MCC_LENGTH};
    struct text network = text_skip(code, country.length);
    if (network.length && network.data[0] && strchr("- /", network.data[0]))
        network = text_skip(network, 1);
    uint32_t number;
    if (network.length < 2 || network.length > 3 || !text_to_number(country, 999, &number) ||
        !text_to_number(network, 999, &number))
        return reader_refuse(reader, node, "an MCC and an MNC, like 00101");
    snprintf(policy->networks[position], sizeof policy->networks[position], "%.3s%.*s",
             country.data, TEXT_ARGUMENTS(network));
    policy->network_count = position + 1;
    return true;
}

/* TS 23.003 13.2: a name such as ims.mnc001.mcc001.3gppnetwork.org has the home network's codes. */
void emergency_take_home_network(struct policy *policy)
{
    struct emergency_policy *emergency = &policy->pcscf.emergency;
    char network[4], country[4];
    for (const char *label = policy->network; label; label = strchr(label + 1, '.')) {
        int length = 0;
        label += *label == '.';
        if (sscanf(label, "mnc%3[0-9].mcc%3[0-9]%n", network, country, &length) == 2 &&
            length >= (int)strlen("mnc01.mcc001") && strlen(country) == 3 && label[length] == '.') {
            snprintf(emergency->networks[0], sizeof emergency->networks[0], "%s%s", country,
                     network);
            emergency->network_count = 1;
            return;
        }
    }
}

/* An empty list says that no phone is abroad. */
static bool read_networks(struct reader *reader, const yaml_node_t *node, const struct key *key,
                          void *field)
{
    struct emergency_policy *policy = field;
    policy->network_count = 0;
    return reader_list(reader, node, key, read_network, policy);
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

const struct key emergency_keys[] = {
    {"numbers", read_numbers, .offset = 0, .type = "mapping"},
    {"partners", read_items, .maximum = PARTNER_LIMIT, .item = read_partner, .keys = partner_keys,
     .shape = SHAPE_LIST},
    {"networks", read_networks, .maximum = OWN_NETWORK_LIMIT, .type = "list"},
    {"prefixes", read_items, .maximum = EMERGENCY_PREFIX_LIMIT, .item = read_prefix},
    {"next_hops", read_routed_hops, .offset = IN_EMERGENCY(next_hops), .keys = hop_keys,
     .shape = SHAPE_LIST},
    {"allow_unregistered", read_flag, .offset = IN_EMERGENCY(allow_unregistered),
     .preset = "false"},
    {"within_registration", read_choice, IN_EMERGENCY(within_registration),
     .detail = within_registration_names, .preset = "forward"},
    {"through_scscf", read_flag, .offset = IN_EMERGENCY(through_scscf), .preset = "false"},
    {"ask_to_register", read_flag, .offset = IN_EMERGENCY(ask_to_register), .preset = "true"},
    {"reason", read_reason, .offset = IN_EMERGENCY(reason), .type = "text",
     .preset = "Emergency calls are not possible this way"},
    {0},
};

bool read_emergency(struct reader *reader, const yaml_node_t *node, const struct key *key,
                    void *field)
{
    struct emergency_policy *policy = field;
    if (!read_section(reader, node, key, policy))
        return false;
    if (!policy->next_hops.count && (policy->allow_unregistered || policy->through_scscf))
        reader_warn(reader, node, "without next_hops every emergency call gets 380");
    return true;
}
