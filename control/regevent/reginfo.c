/* libxml2 hands us the document element by element, and builds no tree of it. */
#include "regevent/reginfo.h"

#include <stdlib.h>

#include <libxml/parser.h>

#define REGINFO "urn:ietf:params:xml:ns:reginfo"
#define COMMON_POLICY "urn:ietf:params:xml:ns:common-policy"
#define POLICIES "urn:3gpp:ns:extRegInfo:1.0"
#define WILDCARDS "urn:3gpp:ns:extRegExp:1.0"

enum { DICTIONARY_LIMIT = 8192 }; /* bytes */

/* The elements that we read. No other's content matters. */
enum element {
    ELEMENT_OTHER,
    ELEMENT_DOCUMENT, /* stands above the root */
    ELEMENT_REGINFO,
    ELEMENT_REGISTRATION,
    ELEMENT_ACTIONS,
    ELEMENT_WILDCARD,
    ELEMENT_CONTACT,
    ELEMENT_URI,
    ELEMENT_REG_ID,
};

/* Those above lie less deep than the first. A document that goes beyond the second is refused. */
enum { PATH_LIMIT = 5, DEPTH_LIMIT = 257 };

/* A start tag. It lasts as long as libxml2's call does. */
struct tag {
    const char *namespace; /* or NULL */
    const char *name;
    int attribute_count;
    const xmlChar **attributes;
};

/* What `attributes` has for each. */
enum {
    ATTRIBUTE_NAME,
    ATTRIBUTE_PREFIX,
    ATTRIBUTE_NAMESPACE,
    ATTRIBUTE_VALUE,
    ATTRIBUTE_END,
    ATTRIBUTE_FIELDS
};

struct open_registration {
    struct identity_news model; /* but for its URI */
    bool knows_state;
    bool knows_policy;
    unsigned first_identity;   /* from here on the reginfo has its wildcards */
    size_t first_text;         /* and `texts` their URIs */
    enum cause wildcard_cause; /* it counts only if the rest is in order */
    struct builder aor;        /* empty if it is too long */
};

struct open_contact {
    bool is_active;
    bool has_ended;
    uint32_t flow;
    struct builder uri;
};

struct reading {
    const struct contact_owner *owner;
    struct reginfo *reginfo;
    struct builder texts;
    enum cause cause; /* after the first, the rest need only be well formed */
    unsigned depth;
    enum element path[PATH_LIMIT];
    struct open_registration registration;
    struct open_contact contact;
    /* The open element's value: the first stretch of its text that is not blank. A comment, a
     * processing instruction or another element ends a stretch, and CDATA does not. */
    struct builder value;
    bool has_value;
};

struct reginfo *reginfo_create(void)
{
    xmlInitParser();
    struct reginfo *reginfo = malloc(sizeof *reginfo);
    if (reginfo)
        reginfo->parser = NULL;
    return reginfo;
}

void reginfo_destroy(struct reginfo *reginfo)
{
    if (reginfo)
        xmlFreeParserCtxt(reginfo->parser);
    free(reginfo);
}

static bool tag_is(const struct tag *tag, const char *namespace, const char *name)
{
    return strcmp(tag->name, name) == 0 && tag->namespace && strcmp(tag->namespace, namespace) == 0;
}

static struct text attribute(const struct tag *tag, const char *name)
{
    const char *const *fields = (const char *const *)tag->attributes;
    for (int i = 0; i < tag->attribute_count; i++, fields += ATTRIBUTE_FIELDS)
        if (!fields[ATTRIBUTE_NAMESPACE] && strcmp(fields[ATTRIBUTE_NAME], name) == 0)
            return text_trim(text_between(fields[ATTRIBUTE_VALUE], fields[ATTRIBUTE_END]));
    return TEXT("");
}

static bool attribute_is(const struct tag *tag, const char *name, const char *value)
{
    return text_equal(attribute(tag, name), text_of(value));
}

static void start_contact(struct reading *reading, const struct tag *tag)
{
    struct text state = attribute(tag, "state");
    reading->contact = (struct open_contact){
        .is_active = text_equal(state, TEXT("active")),
        .has_ended = text_equal(state, TEXT("terminated")),
        .uri = {.data = reading->reginfo->contact, .capacity = REGINFO_URI_LIMIT}};
}

/* One of ours must have a state that we know. Another device's is none of our business. */
static enum cause end_contact(struct reading *reading)
{
    const struct open_contact *contact = &reading->contact;
    struct identity_news *model = &reading->registration.model;
    struct sip_uri uri;
    if (!sip_uri_parse(builder_text(&contact->uri), &uri))
        return CAUSE_NONE;
    uint8_t bindings = reading->owner->bindings_with(reading->owner->phone, &uri, contact->flow);
    if (contact->is_active)
        model->active |= bindings;
    else if (contact->has_ended)
        model->ended |= bindings;
    else if (bindings)
        return CAUSE_BAD_REGINFO;
    return CAUSE_NONE;
}

static bool read_priority(const struct tag *element, struct user_policy *policy)
{
    char storage[PRIORITY_SIZE];
    struct builder value = BUILDER_OVER(storage);
    put_text(&value, attribute(element, "ns"));
    PUT(&value, ".");
    put_text(&value, attribute(element, "val"));
    policy->states_priorities = true;
    return !value.overflowed && priorities_add(policy->priorities, builder_text(&value));
}

/* The schema calls the domain a URI, and the header takes a host name. */
static bool read_private_network(const struct tag *element, struct user_policy *policy)
{
    struct text domain = attribute(element, "domain");
    bool inserts = attribute_is(element, "insert", "ins");
    if (text_starts_with(domain, TEXT("sip:")))
        domain = text_skip(domain, strlen("sip:"));
    policy->private_traffic = inserts ? PRIVATE_ALWAYS : PRIVATE_ALLOWED;
    bool forwards = attribute_is(element, "insert", "fwd") || !attribute(element, "insert").length;
    if (!inserts && !forwards)
        return false;
    return domain.length ? domain_copy(policy->private_network, domain) : forwards;
}

/* 7.10.3.2. With both kinds of sender, its note makes <privSender> one for public traffic. */
static bool read_action(const struct tag *action, struct user_policy *policy)
{
    if (tag_is(action, POLICIES, "rph"))
        return read_priority(action, policy);
    if (tag_is(action, POLICIES, "pni"))
        return read_private_network(action, policy);
    if (tag_is(action, POLICIES, "privSender"))
        policy->privilege = PRIVILEGE_ALWAYS;
    else if (tag_is(action, POLICIES, "privSenderPNI") && !policy->privilege)
        policy->privilege = PRIVILEGE_PRIVATE;
    return true;
}

/* A regular expression comes as it is. */
static void put_wildcard(struct builder *out, struct text text)
{
    const char *first = memchr(text.data, '!', text.length),
               *last = memrchr(text.data, '!', text.length);
    for (const char *at = text.data; at < text_end(text); at++) {
        if (first && at > first && at < last &&
            (!charset_has(&sip_userinfo_chars, *at) || *at == ';')) {
            PUT(out, "%");
            put_hex(out, at, 1);
        } else {
            put_text(out, (struct text){at, 1});
        }
    }
}

/* Sets its URI alone. One that is no URI is left out: no request could name it. */
static enum cause add_identity(struct reading *reading, struct text uri, bool is_wildcard)
{
    struct reginfo *reginfo = reading->reginfo;
    if (uri.length > REGINFO_URI_LIMIT)
        return CAUSE_NONE;
    size_t start = reading->texts.length;
    if (is_wildcard)
        put_wildcard(&reading->texts, uri);
    else
        put_text(&reading->texts, uri);
    if (reading->texts.overflowed)
        return CAUSE_REGINFO_TOO_LARGE;

    struct sip_uri parsed;
    if (!sip_uri_parse(text_skip(builder_text(&reading->texts), start), &parsed) ||
        parsed.headers.length) {
        reading->texts.length = start;
        return CAUSE_NONE;
    }
    if (reginfo->count == REGINFO_IDENTITY_LIMIT)
        return CAUSE_REGINFO_TOO_LARGE;
    reginfo->identities[reginfo->count++].uri = parsed;
    return CAUSE_NONE;
}

static void start_registration(struct reading *reading, const struct tag *tag)
{
    struct text state = attribute(tag, "state");
    bool has_ended = text_equal(state, TEXT("terminated"));
    reading->registration =
        (struct open_registration){.model.has_ended = has_ended,
                                   .knows_state = has_ended || text_equal(state, TEXT("active")) ||
                                                  text_equal(state, TEXT("init")),
                                   .knows_policy = true,
                                   .first_identity = reading->reginfo->count,
                                   .first_text = reading->texts.length,
                                   .aor = BUILDER_OVER(reading->reginfo->aor)};
    put_text(&reading->registration.aor, attribute(tag, "aor"));
}

/* 5.2.4: with a wildcard, the "aor" is a mere example of it. A state or a policy that cannot be
 * read matters only where it would apply to this phone. */
static enum cause end_registration(struct reading *reading)
{
    struct open_registration *registration = &reading->registration;
    struct identity_news *model = &registration->model;
    struct reginfo *reginfo = reading->reginfo;
    if (!registration->knows_state) {
        reginfo->count = registration->first_identity;
        reading->texts.length = registration->first_text;
        reading->texts.overflowed = false;
        return model->active || model->ended ? CAUSE_BAD_REGINFO : CAUSE_NONE;
    }
    if (!registration->knows_policy) {
        if (model->active && !model->has_ended)
            return CAUSE_BAD_REGINFO;
        model->has_policy = false;
        model->policy = (struct user_policy){0};
    }

    enum cause cause = registration->wildcard_cause;
    if (!cause && reginfo->count == registration->first_identity)
        cause = add_identity(reading, builder_text(&registration->aor), false);
    for (unsigned i = registration->first_identity; i < reginfo->count; i++) {
        model->uri = reginfo->identities[i].uri;
        reginfo->identities[i] = *model;
    }
    return cause;
}

static enum cause start_root(struct reginfo *reginfo, const struct tag *root)
{
    if (!tag_is(root, REGINFO, "reginfo") ||
        !text_to_number(attribute(root, "version"), UINT32_MAX, &reginfo->version))
        return CAUSE_BAD_REGINFO;
    reginfo->count = 0;
    reginfo->is_full = attribute_is(root, "state", "full");
    return reginfo->is_full || attribute_is(root, "state", "partial") ? CAUSE_NONE
                                                                      : CAUSE_BAD_REGINFO;
}

static enum element element_of(const struct tag *tag, enum element parent)
{
    if (parent == ELEMENT_DOCUMENT)
        return ELEMENT_REGINFO;
    if (parent == ELEMENT_REGINFO && tag_is(tag, REGINFO, "registration"))
        return ELEMENT_REGISTRATION;
    if (parent == ELEMENT_REGISTRATION && tag_is(tag, REGINFO, "contact"))
        return ELEMENT_CONTACT;
    if (parent == ELEMENT_REGISTRATION && tag_is(tag, COMMON_POLICY, "actions"))
        return ELEMENT_ACTIONS;
    if (parent == ELEMENT_REGISTRATION && tag_is(tag, WILDCARDS, "wildcardedIdentity"))
        return ELEMENT_WILDCARD;
    if (parent == ELEMENT_CONTACT && tag_is(tag, REGINFO, "uri"))
        return ELEMENT_URI;
    if (parent == ELEMENT_CONTACT && tag_is(tag, REGINFO, "unknown-param") &&
        attribute_is(tag, "name", "reg-id"))
        return ELEMENT_REG_ID;
    return ELEMENT_OTHER;
}

static bool is_read_for_value(enum element element)
{
    return element == ELEMENT_WILDCARD || element == ELEMENT_URI || element == ELEMENT_REG_ID;
}

static enum element open_element(const struct reading *reading)
{
    if (reading->cause || reading->depth >= PATH_LIMIT)
        return ELEMENT_OTHER;
    return reading->path[reading->depth];
}

static void end_stretch(struct reading *reading)
{
    reading->has_value = text_trim(builder_text(&reading->value)).length > 0;
    if (!reading->has_value)
        reading->value.length = 0;
}

/* libxml2's calls. */

static struct reading *reading_of(void *parser)
{
    return ((xmlParserCtxt *)parser)->_private;
}

static void refuse(void *parser)
{
    ((xmlParserCtxt *)parser)->wellFormed = 0;
    xmlStopParser(parser);
}

static void on_start(void *parser, const xmlChar *name, const xmlChar *prefix,
                     const xmlChar *namespace, int namespace_count, const xmlChar **namespaces,
                     int attribute_count, int default_count, const xmlChar **attributes)
{
    (void)prefix, (void)namespace_count, (void)namespaces, (void)default_count;
    struct reading *reading = reading_of(parser);
    struct open_registration *registration = &reading->registration;
    const struct tag tag = {(const char *)namespace, (const char *)name, attribute_count,
                            attributes};
    enum element parent = open_element(reading), element = element_of(&tag, parent);
    if (++reading->depth < PATH_LIMIT)
        reading->path[reading->depth] = element;
    if (is_read_for_value(element))
        reading->value.length = 0;
    end_stretch(reading);

    if (reading->depth > DEPTH_LIMIT)
        refuse(parser);
    else if (element == ELEMENT_REGINFO)
        reading->cause = start_root(reading->reginfo, &tag);
    else if (element == ELEMENT_REGISTRATION)
        start_registration(reading, &tag);
    else if (element == ELEMENT_CONTACT)
        start_contact(reading, &tag);
    else if (element == ELEMENT_ACTIONS)
        registration->model.has_policy = true;
    else if (parent == ELEMENT_ACTIONS && registration->knows_policy)
        registration->knows_policy = read_action(&tag, &registration->model.policy);
}

static void on_end(void *parser, const xmlChar *name, const xmlChar *prefix,
                   const xmlChar *namespace)
{
    (void)name, (void)prefix, (void)namespace;
    struct reading *reading = reading_of(parser);
    struct text value = text_trim(builder_text(&reading->value));
    enum element element = open_element(reading);
    reading->depth--;
    if (element == ELEMENT_REGISTRATION)
        reading->cause = end_registration(reading);
    else if (element == ELEMENT_CONTACT)
        reading->cause = end_contact(reading);
    else if (element == ELEMENT_URI && !reading->contact.uri.length)
        put_text(&reading->contact.uri, value);
    else if (element == ELEMENT_REG_ID)
        text_to_number(sip_unquote(value), INT32_MAX, &reading->contact.flow);
    else if (element == ELEMENT_WILDCARD && !reading->registration.wildcard_cause)
        reading->registration.wildcard_cause = add_identity(reading, value, true);
}

static void on_text(void *parser, const xmlChar *text, int length)
{
    struct reading *reading = reading_of(parser);
    if (is_read_for_value(open_element(reading)) && !reading->has_value)
        put_text(&reading->value, (struct text){(const char *)text, (size_t)length});
}

/* XML 1.0 2.11: every line end is read as LF. libxml2 sees to that everywhere but here. */
static void on_cdata(void *parser, const xmlChar *text, int length)
{
    for (int i = 0; i < length; i++) {
        bool ends_crlf = i && text[i - 1] == '\r' && text[i] == '\n';
        if (!ends_crlf)
            on_text(parser, text[i] == '\r' ? BAD_CAST "\n" : &text[i], 1);
    }
}

static void on_comment(void *parser, const xmlChar *comment)
{
    (void)comment;
    end_stretch(reading_of(parser));
}

static void on_instruction(void *parser, const xmlChar *target, const xmlChar *data)
{
    (void)target, (void)data;
    end_stretch(reading_of(parser));
}

static void refuse_document_type(void *parser, const xmlChar *name, const xmlChar *public_id,
                                 const xmlChar *system_id)
{
    (void)name, (void)public_id, (void)system_id;
    refuse(parser);
}

/* libxml2 would print it, with the network's text. */
static void ignore_error(void *unused, xmlError *error)
{
    (void)unused, (void)error;
}

static xmlParserCtxt *make_parser(void)
{
    xmlSAXHandler handler = {.initialized = XML_SAX2_MAGIC,
                             .internalSubset = refuse_document_type,
                             .startElementNs = on_start,
                             .endElementNs = on_end,
                             .characters = on_text,
                             .ignorableWhitespace = on_text,
                             .cdataBlock = on_cdata,
                             .comment = on_comment,
                             .processingInstruction = on_instruction};
    return xmlCreatePushParserCtxt(&handler, NULL, NULL, 0, NULL);
}

/* RFC 3680 5 demands UTF-8. From any other start libxml2 would guess an encoding, and load a
 * converter from disk. */
static bool starts_as_utf8(struct text xml)
{
    enum { GUESSED_FROM = 4 };
    return xml.length >= GUESSED_FROM && (xml.data[0] == '<' || ascii_is_space(xml.data[0])) &&
           !memchr(xml.data, 0, GUESSED_FROM);
}

enum cause reginfo_read(struct text xml, const struct contact_owner *owner, struct reginfo *reginfo)
{
    const struct text byte_order_mark = TEXT("\xef\xbb\xbf");
    if (xml.length > sizeof reginfo->value)
        return CAUSE_REGINFO_TOO_LARGE;
    if (text_starts_with(xml, byte_order_mark))
        xml = text_skip(xml, byte_order_mark.length);
    if (!starts_as_utf8(xml))
        return CAUSE_BAD_REGINFO;
    xmlSetStructuredErrorFunc(NULL, (xmlStructuredErrorFunc)ignore_error);
    xmlParserCtxt *parser = reginfo->parser ? reginfo->parser : make_parser();
    if (!parser)
        return CAUSE_CONTROL_BUSY;
    struct reading reading = {
        .owner = owner,
        .reginfo = reginfo,
        .texts = {.data = reginfo->texts, .capacity = sizeof reginfo->texts - SIP_PADDING},
        .path = {ELEMENT_DOCUMENT},
        .value = BUILDER_OVER(reginfo->value)};
    enum cause cause = CAUSE_CONTROL_BUSY;
    if (xmlCtxtResetPush(parser, NULL, 0, NULL, NULL) == 0) {
        parser->_private = &reading;
        /* NOENT has "&amp;" in an attribute decoded. No entity but XML's own five can exist. */
        xmlCtxtUseOptions(parser, XML_PARSE_NONET | XML_PARSE_NOENT | XML_PARSE_IGNORE_ENC);
        int error = xmlParseChunk(parser, xml.data, (int)xml.length, true);
        parser->_private = NULL;
        bool is_well_formed = !error && parser->wellFormed && parser->nsWellFormed;
        cause = is_well_formed ? reading.cause : CAUSE_BAD_REGINFO;
    }
    /* Its dictionary keeps every name that it has met. */
    reginfo->parser = !cause && xmlDictGetUsage(parser->dict) <= DICTIONARY_LIMIT ? parser : NULL;
    if (!reginfo->parser)
        xmlFreeParserCtxt(parser);
    return cause;
}
