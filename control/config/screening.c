/* A peer's "screening". It is read once for each direction. */
#include "config/sections.h"
#include "sip/message.h"

/* TS 24.229 5.10.6.2, and then those without which no message or dialog works. */
#define PROTECTED \
    (HEADERS(AUTHORIZATION) | HEADERS(WWW_AUTHENTICATE) | HEADERS(PATH) | HEADERS(SERVICE_ROUTE))
#define STRUCTURAL \
    (HEADERS(VIA) | HEADERS(FROM) | HEADERS(TO) | HEADERS(CALL_ID) | HEADERS(CSEQ) | \
     HEADERS(MAX_FORWARDS) | HEADERS(CONTENT_LENGTH) | HEADERS(CONTENT_TYPE) | \
     HEADERS(CONTENT_ENCODING) | HEADERS(CONTACT) | HEADERS(ROUTE) | HEADERS(RECORD_ROUTE) | \
     HEADERS(PROXY_AUTHENTICATE) | HEADERS(PROXY_AUTHORIZATION) | HEADERS(RSEQ) | HEADERS(RACK) | \
     HEADERS(EVENT) | HEADERS(SUBSCRIPTION_STATE))

/* A status, a method or an option tag that passes means nothing without its header. So every list
 * of allowed headers has these, and only a rule that names one removes it. */
static const char needed_headers[] =
    "Accept Allow Authentication-Info Content-Disposition Content-ID Expires Info-Package Join "
    "Min-Expires Min-SE Privacy Proxy-Authentication-Info Proxy-Require Recv-Info Refer-Sub "
    "Refer-To Replaces "
    "Require Retry-After Session-Expires SIP-ETag SIP-If-Match Supported Target-Dialog Unsupported";

static sip_header_set ids_in(const struct name_set *set)
{
    sip_header_set ids = 0;
    for (enum sip_header_id id = HEADER_OTHER + 1; id < HEADER_COUNT; id++)
        ids |= (sip_header_set)name_set_has(set, text_of(sip_name_of(id))) << id;
    return ids;
}

static bool is_header_name(struct text name, bool may_be_pattern)
{
    if (may_be_pattern && name.length && text_end(name)[-1] == '*')
        name.length--;
    else if (name.length < 2)
        return false;
    for (size_t i = 0; i < name.length; i++)
        if (name.data[i] == '*' || !charset_has(&sip_token_chars, name.data[i]))
            return false;
    return name.length < HEADER_NAME_SIZE;
}

static bool add_name(struct reader *reader, const yaml_node_t *node, struct name_set *set,
                     bool may_be_pattern)
{
    if (!is_header_name(reader_text(node), may_be_pattern))
        return reader_refuse(reader, node,
                             may_be_pattern ? "a header's full name, or its start and a *"
                                            : "a header's full name");
    if (!name_set_add(set, reader_text(node)))
        return reader_fail(reader, node, "there may be %d names, and %d that end in *",
                           HEADER_NAME_LIMIT, HEADER_NAME_LIMIT / 4);
    set->ids = ids_in(set);
    return true;
}

static bool check_untouched(struct reader *reader, const yaml_node_t *node, sip_header_set ids)
{
    if (ids & PROTECTED)
        return reader_fail(reader, node, "this would change %s, which TS 24.229 5.10.6.2 protects",
                           sip_name_of(sip_header_set_first(ids & PROTECTED)));
    return !(ids & STRUCTURAL) ||
           reader_fail(reader, node, "this would change %s, which SIP cannot do without",
                       sip_name_of(sip_header_set_first(ids & STRUCTURAL)));
}

static bool check_changeable(struct reader *reader, const yaml_node_t *name)
{
    struct name_set alone = {0};
    return add_name(reader, name, &alone, false) && check_untouched(reader, name, alone.ids);
}

static bool read_removed(struct reader *reader, const yaml_node_t *node, unsigned position,
                         void *field)
{
    struct screening *rules = field;
    (void)position;
    return add_name(reader, node, &rules->removed, true) &&
           check_untouched(reader, node, rules->removed.ids);
}

static void allow(struct screening *rules, const char *names)
{
    for (struct text rest = text_of(names); rest.length;)
        name_set_add(&rules->allowed, text_split(&rest, ' '));
}

static void allow_needed(struct screening *rules)
{
    if (!rules->lists_allowed)
        allow(rules, needed_headers);
    rules->lists_allowed = true;
}

static bool read_allowed(struct reader *reader, const yaml_node_t *node, unsigned position,
                         void *field)
{
    struct screening *rules = field;
    (void)position;
    if (name_set_has(&rules->removed, reader_text(node)))
        return reader_refuse(reader, node, "allowed while remove_headers names it too. Keep one");
    allow_needed(rules);
    return add_name(reader, node, &rules->allowed, true);
}

static bool is_one_line(struct text text)
{
    for (size_t i = 0; i < text.length; i++)
        if ((uint8_t)text.data[i] < ' ' || text.data[i] == 0x7f)
            return false;
    return true;
}

static bool read_added_pair(struct reader *reader, const yaml_node_t *name,
                            const yaml_node_t *value, void *field)
{
    struct screening *rules = field;
    struct builder out = {rules->added, rules->added_length, sizeof rules->added, false};
    if (!check_changeable(reader, name))
        return false;
    if (!reader_text(value).length || !is_one_line(reader_text(value)))
        return reader_refuse(reader, value, "one line of text");
    put_text(&out, reader_text(name));
    PUT(&out, ": ");
    put_text(&out, reader_text(value));
    PUT(&out, "\r\n");
    rules->added_length = (uint32_t)out.length;
    return (++rules->added_count <= ADDED_HEADER_LIMIT && !out.overflowed) ||
           reader_fail(reader, name, "there may be %d added headers, of %d bytes in all",
                       ADDED_HEADER_LIMIT, ADDED_HEADERS_SIZE);
}

static bool read_added(struct reader *reader, const yaml_node_t *node, const struct key *key,
                       void *field)
{
    return reader_mapping(reader, node, key, read_added_pair, field) &&
           reader_check_distinct(reader, node);
}

static bool read_rewritten_name(struct reader *reader, const yaml_node_t *node,
                                const struct key *key, void *field)
{
    (void)key;
    return check_changeable(reader, node) &&
           memcpy(field, reader_text(node).data, reader_text(node).length);
}

/* With its spaces, if it is quoted. */
static bool read_piece(struct reader *reader, const yaml_node_t *node, const struct key *key,
                       void *field)
{
    (void)key;
    struct text text =
        node->type == YAML_SCALAR_NODE
            ? (struct text){(const char *)node->data.scalar.value, node->data.scalar.length}
            : TEXT("\n");
    return (text.length < REWRITE_TEXT_SIZE && is_one_line(text) &&
            memcpy(field, text.data, text.length)) ||
           reader_refuse(reader, node, "one line of text, of up to 255 bytes");
}

static const struct key rewrite_keys[] = {
    {"header", read_rewritten_name, offsetof(struct rewrite_rule, header), .required = true,
     .type = "text"},
    {"find", read_piece, .offset = offsetof(struct rewrite_rule, find), .type = "text"},
    {"replace", read_piece, offsetof(struct rewrite_rule, replace), .required = true,
     .type = "text"},
    {0},
};

static bool read_rewrite(struct reader *reader, const yaml_node_t *node, unsigned position,
                         void *field)
{
    struct screening *rules = field;
    (void)position;
    if (rules->rewrite_count == REWRITE_LIMIT)
        return reader_fail(reader, node, "there may be %d in all", REWRITE_LIMIT);
    struct rewrite_rule *rule = &rules->rewrites[rules->rewrite_count++];
    if (!read_section(reader, node, &(struct key){.keys = rewrite_keys}, rule))
        return false;
    return !rule->find[0] || strcmp(rule->find, rule->replace) != 0 ||
           reader_fail(reader, node, "this rule changes nothing");
}

/* No dialog could end without these. */
#define ALWAYS_ALLOWED (1U << METHOD_ACK | 1U << METHOD_BYE | 1U << METHOD_CANCEL)

static bool read_method(struct reader *reader, const yaml_node_t *node, unsigned position,
                        void *field)
{
    uint32_t method, *methods = field;
    if (!reader_choice(reader, node, sip_method_names + 1, &method))
        return false;
    *methods = (position ? *methods : ALWAYS_ALLOWED) | 2U << method;
    return true;
}

static bool read_digits(struct reader *reader, const yaml_node_t *node, const struct key *key,
                        void *field)
{
    (void)key;
    return (node->type == YAML_SCALAR_NODE && !reader_text(node).length) ||
           reader_number_prefix(reader, node, field);
}

static bool read_place(struct reader *reader, const yaml_node_t *node, unsigned position,
                       void *field)
{
    static const char *const names[] = {"Request-URI", "To", "From", "P-Asserted-Identity", NULL};
    uint32_t place, *places = field;
    if (!reader_choice(reader, node, names, &place))
        return false;
    *places = (position ? *places : 0) | 1U << place;
    return true;
}

static const struct key number_keys[] = {
    {"prefix", read_digits, offsetof(struct number_rule, prefix), .required = true, .type = "text"},
    {"replace", read_digits, offsetof(struct number_rule, replace), .required = true,
     .type = "text"},
    {"in", read_items, offsetof(struct number_rule, places), .minimum = 1, .maximum = 4,
     .item = read_place},
    {0},
};

static bool read_number_rule(struct reader *reader, const yaml_node_t *node, unsigned position,
                             void *field)
{
    struct screening *rules = field;
    if (rules->number_count == NUMBER_RULE_LIMIT)
        return reader_fail(reader, node, "there may be %d in all", NUMBER_RULE_LIMIT);
    struct number_rule *rule = &rules->numbers[rules->number_count++];
    rule->places = UINT32_MAX;
    if (!read_section(reader, node, &(struct key){.keys = number_keys}, rule))
        return false;
    for (struct number_rule *other = rules->numbers; other < rule; other++) {
        if (strcmp(other->prefix, rule->prefix) != 0 || !(other->places & rule->places))
            continue;
        if (other >= rule - position && strcmp(other->replace, rule->replace) != 0)
            return reader_fail(reader, node, "this prefix has a rule already");
        other->places &= ~rule->places; /* one direction's rule goes before a common one */
    }
    return true;
}

static bool add_type(struct body_rules *body, struct text type)
{
    char *copy = body->types[body->type_count];
    const char *slash = memchr(type.data, '/', type.length);
    if (body->type_count == BODY_TYPE_LIMIT || type.length >= BODY_TYPE_SIZE || !slash ||
        slash == type.data || slash + 1 == text_end(type))
        return false;
    for (size_t i = 0; i < type.length; i++) {
        bool is_wildcard = &type.data[i] == slash + 1 && i + 1 == type.length;
        if (&type.data[i] != slash &&
            (!charset_has(&sip_token_chars, type.data[i]) || (type.data[i] == '*' && !is_wildcard)))
            return false;
        copy[i] = ascii_lower(type.data[i]);
    }
    copy[type.length] = 0;
    body->type_count++;
    return true;
}

static bool read_type(struct reader *reader, const yaml_node_t *node, unsigned position,
                      void *field)
{
    struct body_rules *body = field;
    body->type_count = position;
    return add_type(body, reader_text(node)) ||
           reader_refuse(reader, node, "a type like application/sdp or text/*");
}

static const struct key body_keys[] = {
    {"size", read_number, offsetof(struct body_rules, size), .minimum = 1,
     .maximum = SIP_SIZE_LIMIT},
    {"parts", read_number, offsetof(struct body_rules, parts), .minimum = 1, .maximum = 100},
    {"types", read_items, .minimum = 1, .maximum = BODY_TYPE_LIMIT, .item = read_type},
    {0},
};

static bool read_kind(struct reader *reader, const yaml_node_t *name, const yaml_node_t *value,
                      void *field)
{
    struct screening *rules = field;
    char kind[NAME_SIZE] = {0};
    uint32_t at = 0;
    if (!reader_media_kind(reader, name, kind))
        return false;
    while (at < rules->media_count && strcmp(kind, rules->media[at].kind) != 0)
        at++;
    if (at == MEDIA_KIND_LIMIT)
        return reader_fail(reader, name, "there may be %d kinds of media", MEDIA_KIND_LIMIT);
    memcpy(rules->media[at].kind, kind, sizeof kind);
    rules->media_count += at == rules->media_count;
    rules->media[at].codec_count = 0;
    return reader_list(reader, value, &(struct key){.maximum = CODEC_LIMIT}, read_codec,
                       &rules->media[at]);
}

static bool read_codecs(struct reader *reader, const yaml_node_t *node, const struct key *key,
                        void *field)
{
    return reader_mapping(reader, node, key, read_kind, field) &&
           reader_check_distinct(reader, node);
}

/* What calls and messages between operators need, and no more. docs/screening.md lists it. */
static bool read_profile(struct reader *reader, const yaml_node_t *node, const struct key *key,
                         void *field)
{
    static const char *const names[] = {"untrusted", NULL};
    static const char headers[] =
        "Accept-Contact Accept-Encoding Accept-Language Allow-Events Content-Language Date "
        "Diversion "
        "Geolocation* History-Info Identity MIME-Version P-Asserted-Identity P-Early-Media "
        "Priority "
        "Reason Reject-Contact Request-Disposition Session-ID User-to-User Warning";
    static const char types[] =
        "application/sdp application/isup application/dtmf-relay application/pidf+xml "
        "application/3gpp-ims+xml application/vnd.3gpp.sms message/cpim message/sipfrag text/plain";
    struct screening *rules = field;
    (void)key;
    if (!reader_choice(reader, node, names, &(uint32_t){0}))
        return false;
    rules->methods = ALWAYS_ALLOWED | 1U << METHOD_INVITE | 1U << METHOD_PRACK |
                     1U << METHOD_UPDATE | 1U << METHOD_OPTIONS | 1U << METHOD_INFO |
                     1U << METHOD_MESSAGE;
    allow_needed(rules);
    allow(rules, headers);
    rules->body = (struct body_rules){.size = 16384, .parts = 8};
    for (struct text rest = text_of(types); rest.length;)
        add_type(&rules->body, text_split(&rest, ' '));
    return true;
}

/* A section for the other direction is read in that direction's pass. */
static bool read_from_peer(struct reader *reader, const yaml_node_t *node, const struct key *key,
                           void *field)
{
    return reader->direction != FROM_PEER || read_section(reader, node, key, field);
}

static bool read_to_peer(struct reader *reader, const yaml_node_t *node, const struct key *key,
                         void *field)
{
    return reader->direction != TO_PEER || read_section(reader, node, key, field);
}

/* clang-format off */
#define RULE_KEYS \
    {"profile", read_profile, .type = "choice"}, \
    {"methods", read_items, offsetof(struct screening, methods), .minimum = 1, \
     .maximum = METHOD_COUNT, .item = read_method}, \
    {"remove_headers", read_items, .maximum = HEADER_NAME_LIMIT, .item = read_removed}, \
    {"allow_headers", read_items, .minimum = 1, .maximum = HEADER_NAME_LIMIT, \
     .item = read_allowed}, \
    {"add_headers", read_added, .maximum = ADDED_HEADER_LIMIT, .type = "mapping", \
     .detail = "a mapping of header names to values"}, \
    {"rewrite_headers", read_items, .maximum = REWRITE_LIMIT, .item = read_rewrite, \
     .keys = rewrite_keys, .shape = SHAPE_LIST}, \
    {"numbers", read_items, .maximum = NUMBER_RULE_LIMIT, .item = read_number_rule, \
     .keys = number_keys, .shape = SHAPE_LIST}, \
    {"body", read_section, offsetof(struct screening, body), .keys = body_keys}, \
    {"codecs", read_codecs, .maximum = MEDIA_KIND_LIMIT, .type = "mapping", \
     .detail = "a mapping of kinds of media to codecs, like {audio: [AMR-WB, PCMA]}"}
/* clang-format on */

static const struct key rule_keys[] = {RULE_KEYS, {0}};

const struct key screening_keys[] = {
    RULE_KEYS,
    {"from_peer", read_from_peer, .keys = rule_keys, .shape = SHAPE_SWITCH},
    {"to_peer", read_to_peer, .keys = rule_keys, .shape = SHAPE_SWITCH},
    {0},
};

void screening_admit_trusted(struct border_peer *peer)
{
    for (enum peer_direction direction = 0; direction < PEER_DIRECTIONS; direction++)
        peer->screening[direction].allowed.ids |= peer->trusted_headers;
}

/* Rules that undo each other, or that would let no call through. */
static bool check_rules(struct reader *reader, const yaml_node_t *node,
                        const struct screening *rules)
{
    for (uint32_t i = 0; i < rules->rewrite_count; i++) {
        struct text name = text_of(rules->rewrites[i].header);
        if (name_set_has(&rules->removed, name) ||
            (rules->lists_allowed && !name_set_has(&rules->allowed, name)))
            return reader_fail(reader, node, "%s is removed, so it cannot be rewritten", name.data);
    }
    bool allows_sdp = !rules->body.type_count;
    for (uint32_t i = 0; i < rules->body.type_count; i++)
        allows_sdp |= strcmp(rules->body.types[i], "application/sdp") == 0 ||
                      strcmp(rules->body.types[i], "application/*") == 0;
    bool allows_calls = !rules->methods || rules->methods >> METHOD_INVITE & 1;
    return allows_sdp || !allows_calls ||
           reader_fail(reader, node,
                       "no call could pass: add application/sdp to body.types, or leave INVITE out "
                       "of methods");
}

/* A rule that keeps its prefix is an exception from a shorter prefix's rule, or from a common one.
 */
static bool is_exception(const struct screening *rules, const char *prefix)
{
    for (const struct number_rule *other = rules->numbers;
         other < rules->numbers + rules->number_count; other++) {
        bool covers = other->prefix[0] ? text_starts_with(text_of(prefix), text_of(other->prefix))
                                       : prefix[0] != '+';
        if (covers && strcmp(other->prefix, other->replace) != 0)
            return true;
    }
    return false;
}

static bool check_numbers_change(struct reader *reader, const yaml_node_t *node,
                                 const struct screening *both)
{
    for (const struct screening *rules = both; rules < both + PEER_DIRECTIONS; rules++) {
        for (uint32_t i = 0; i < rules->number_count; i++) {
            const char *prefix = rules->numbers[i].prefix;
            if (strcmp(prefix, rules->numbers[i].replace) != 0)
                continue;
            if (!is_exception(&both[FROM_PEER], prefix) && !is_exception(&both[TO_PEER], prefix))
                return reader_fail(reader, node,
                                   "the rule for numbers that start with '%s' changes nothing",
                                   prefix);
        }
    }
    return true;
}

bool read_screening(struct reader *reader, const yaml_node_t *node, const struct key *key,
                    void *field)
{
    struct screening *both = field;
    for (reader->direction = 0; reader->direction < PEER_DIRECTIONS; reader->direction++) {
        struct screening *rules = &both[reader->direction];
        if (!read_section(reader, node, key, rules) || !check_rules(reader, node, rules))
            return false;
        rules->allowed.ids = ids_in(&rules->allowed) | PROTECTED | STRUCTURAL;
    }
    return check_numbers_change(reader, node, both);
}
