#include "regevent/reginfo.h"

#include <stdlib.h>

#include <libxml/parser.h>

#define REGINFO "urn:ietf:params:xml:ns:reginfo"
#define COMMON_POLICY "urn:ietf:params:xml:ns:common-policy"
#define POLICIES "urn:3gpp:ns:extRegInfo:1.0"
#define WILDCARDS "urn:3gpp:ns:extRegExp:1.0"

enum { DICTIONARY_LIMIT = 8192 }; /* bytes */

struct reading {
    const struct contact_owner *owner;
    struct reginfo *reginfo;
    struct builder texts;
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

static bool is_element(const xmlNode *node, const char *namespace, const char *name)
{
    return node->type == XML_ELEMENT_NODE && node->ns &&
           xmlStrEqual(node->ns->href, BAD_CAST namespace) &&
           xmlStrEqual(node->name, BAD_CAST name);
}

/* CDATA has been merged, so a value that no comment divides is one node. */
static struct text text_in(const xmlNode *children)
{
    for (const xmlNode *node = children; node; node = node->next) {
        struct text text = node->type == XML_TEXT_NODE && node->content
                               ? text_trim(text_of((const char *)node->content))
                               : TEXT("");
        if (text.length)
            return text;
    }
    return TEXT("");
}

static struct text attribute(const xmlNode *element, const char *name)
{
    for (const xmlAttr *one = element->properties; one; one = one->next)
        if (!one->ns && xmlStrEqual(one->name, BAD_CAST name))
            return text_in(one->children);
    return TEXT("");
}

static bool attribute_is(const xmlNode *element, const char *name, const char *value)
{
    return text_equal(attribute(element, name), text_of(value));
}

static bool is_ours(const struct reading *reading, const xmlNode *contact, uint8_t *bindings)
{
    char storage[REGINFO_URI_LIMIT + SIP_PADDING] = {0};
    struct builder spelling = {.data = storage, .capacity = REGINFO_URI_LIMIT};
    uint32_t flow = 0;
    for (const xmlNode *node = contact->children; node; node = node->next) {
        if (is_element(node, REGINFO, "uri") && !spelling.length)
            put_text(&spelling, text_in(node->children));
        else if (is_element(node, REGINFO, "unknown-param") && attribute_is(node, "name", "reg-id"))
            text_to_number(sip_unquote(text_in(node->children)), INT32_MAX, &flow);
    }
    struct sip_uri uri;
    *bindings = sip_uri_parse(builder_text(&spelling), &uri)
                    ? reading->owner->bindings_with(reading->owner->phone, &uri, flow)
                    : 0;
    return *bindings;
}

/* False if it is ours, and its state is unknown. Another device's is none of our business. */
static bool read_contact(const struct reading *reading, const xmlNode *contact,
                         struct identity_news *identity)
{
    uint8_t bindings;
    if (!is_ours(reading, contact, &bindings))
        return true;
    if (attribute_is(contact, "state", "active"))
        identity->active |= bindings;
    else if (attribute_is(contact, "state", "terminated"))
        identity->ended |= bindings;
    else
        return false;
    return true;
}

static bool read_priority(const xmlNode *element, struct user_policy *policy)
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
static bool read_private_network(const xmlNode *element, struct user_policy *policy)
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
static bool read_actions(const xmlNode *actions, struct user_policy *policy)
{
    for (const xmlNode *node = actions->children; node; node = node->next) {
        if (is_element(node, POLICIES, "privSender"))
            policy->privilege = PRIVILEGE_ALWAYS;
        else if (is_element(node, POLICIES, "privSenderPNI") && !policy->privilege)
            policy->privilege = PRIVILEGE_PRIVATE;
        else if ((is_element(node, POLICIES, "rph") && !read_priority(node, policy)) ||
                 (is_element(node, POLICIES, "pni") && !read_private_network(node, policy)))
            return false;
    }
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

/* One that is no URI is left out: no request could name it. */
static enum cause add_identity(struct reading *reading, const struct identity_news *model,
                               struct text uri, bool is_wildcard)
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

    struct identity_news identity = *model;
    if (!sip_uri_parse(text_skip(builder_text(&reading->texts), start), &identity.uri) ||
        identity.uri.headers.length) {
        reading->texts.length = start;
        return CAUSE_NONE;
    }
    if (reginfo->count == REGINFO_IDENTITY_LIMIT)
        return CAUSE_REGINFO_TOO_LARGE;
    reginfo->identities[reginfo->count++] = identity;
    return CAUSE_NONE;
}

/* 5.2.4: with a wildcard, the "aor" is a mere example of it. A state or a policy that cannot be
 * read matters only where it would apply to this phone. */
static enum cause read_registration(struct reading *reading, const xmlNode *registration)
{
    struct identity_news model = {.has_ended = attribute_is(registration, "state", "terminated")};
    bool knows_state = model.has_ended || attribute_is(registration, "state", "active") ||
                       attribute_is(registration, "state", "init");
    bool knows_policy = true;
    for (const xmlNode *node = registration->children; node; node = node->next) {
        if (is_element(node, COMMON_POLICY, "actions")) {
            model.has_policy = true;
            knows_policy &= read_actions(node, &model.policy);
        } else if (is_element(node, REGINFO, "contact") && !read_contact(reading, node, &model)) {
            return CAUSE_BAD_REGINFO;
        }
    }
    if (!knows_state)
        return model.active || model.ended ? CAUSE_BAD_REGINFO : CAUSE_NONE;
    if (!knows_policy) {
        if (model.active && !model.has_ended)
            return CAUSE_BAD_REGINFO;
        model.has_policy = false;
        model.policy = (struct user_policy){0};
    }

    unsigned before = reading->reginfo->count;
    enum cause cause = CAUSE_NONE;
    for (const xmlNode *node = registration->children; node && !cause; node = node->next)
        if (is_element(node, WILDCARDS, "wildcardedIdentity"))
            cause = add_identity(reading, &model, text_in(node->children), true);
    if (cause || reading->reginfo->count > before)
        return cause;
    return add_identity(reading, &model, attribute(registration, "aor"), false);
}

static enum cause read_root(struct reading *reading, const xmlNode *root)
{
    struct reginfo *reginfo = reading->reginfo;
    if (!root || !is_element(root, REGINFO, "reginfo") ||
        !text_to_number(attribute(root, "version"), UINT32_MAX, &reginfo->version))
        return CAUSE_BAD_REGINFO;
    reginfo->count = 0;
    reginfo->is_full = attribute_is(root, "state", "full");
    enum cause cause =
        reginfo->is_full || attribute_is(root, "state", "partial") ? CAUSE_NONE : CAUSE_BAD_REGINFO;
    for (const xmlNode *node = root->children; node && !cause; node = node->next)
        if (is_element(node, REGINFO, "registration"))
            cause = read_registration(reading, node);
    return cause;
}

static void refuse_document_type(void *parser, const xmlChar *name, const xmlChar *public_id,
                                 const xmlChar *system_id)
{
    (void)name, (void)public_id, (void)system_id;
    ((xmlParserCtxt *)parser)->wellFormed = 0;
    xmlStopParser(parser);
}

/* libxml2 would print it, with the network's text. */
static void ignore_error(void *unused, xmlError *error)
{
    (void)unused, (void)error;
}

enum cause reginfo_read(struct text xml, const struct contact_owner *owner, struct reginfo *reginfo)
{
    xmlParserCtxt *parser = reginfo->parser ? reginfo->parser : xmlNewParserCtxt();
    if (!parser)
        return CAUSE_CONTROL_BUSY;
    xmlSetStructuredErrorFunc(NULL, (xmlStructuredErrorFunc)ignore_error);
    parser->sax->internalSubset = refuse_document_type;
    /* RFC 3680 5 demands UTF-8. Unless told, libxml2 would guess, and load a converter from disk.
     */
    xmlDoc *document = xmlCtxtReadMemory(parser, xml.data, (int)xml.length, NULL, "UTF-8",
                                         XML_PARSE_NONET | XML_PARSE_NOCDATA |
                                             XML_PARSE_IGNORE_ENC | XML_PARSE_COMPACT);
    struct reading reading = {
        owner, reginfo, {.data = reginfo->texts, .capacity = sizeof reginfo->texts - SIP_PADDING}};
    enum cause cause = document && parser->wellFormed && parser->nsWellFormed
                           ? read_root(&reading, xmlDocGetRootElement(document))
                           : CAUSE_BAD_REGINFO;
    xmlFreeDoc(document);
    /* Its dictionary keeps every name that it has met. */
    reginfo->parser = !cause && xmlDictGetUsage(parser->dict) <= DICTIONARY_LIMIT ? parser : NULL;
    if (!reginfo->parser)
        xmlFreeParserCtxt(parser);
    return cause;
}
