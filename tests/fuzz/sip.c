/* A message: every variant of the scanner, every decoder on every header, and the writers. */
#include <stdlib.h>

#include "fuzz.h"
#include "ibcf/precedence.h"
#include "sip/authentication.h"
#include "sip/reply.h"
#include "sip/security.h"
#include "trust/privacy.h"

static bool heads_are_equal(const struct sip_head *a, const struct sip_head *b)
{
    if (!a->headers_start || !b->headers_start)
        return a->headers_start == b->headers_start;
    return a->headers_start == b->headers_start && a->headers_end == b->headers_end &&
           a->header_count == b->header_count && a->present == b->present &&
           memcmp(a->first, b->first, sizeof a->first) == 0 &&
           memcmp(a->headers + 1, b->headers + 1, a->header_count * sizeof a->headers[0]) == 0;
}

/* The second copy has other padding, which must not matter either. */
static void compare_scanners(struct text text)
{
    static struct sip_scanner variants[PARSER_PORTABLE];
    static size_t count;
    if (!count)
        for (enum parser_choice choice = PARSER_PORTABLE; choice > PARSER_AUTO; choice--)
            count += sip_scanner_init(&variants[count], choice);
    struct text other = copy_of(text, SIP_PADDING + 1 + text.length % 7);
    struct sip_head expected, found;
    enum cause cause = variants[0].scan(&variants[0], other, &expected);
    for (size_t i = 0; i < count; i++) {
        REQUIRE(variants[i].scan(&variants[i], text, &found) == cause);
        REQUIRE(heads_are_equal(&expected, &found));
    }
    copy_free(other);
}

/* The next element must find the same headers as we do: a line end is CRLF and nothing else, and
 * a header starts at each line that is not folded. */
static void check_lines(const struct sip_message *message)
{
    const struct sip_head *head = &message->head;
    const char *data = message->text.data;
    unsigned number = 0;
    for (size_t at = 1; at < head->headers_end; at++) {
        REQUIRE((data[at] == '\n') == (data[at - 1] == '\r'));
        if (data[at - 1] == '\n' && data[at] != ' ' && data[at] != '\t')
            REQUIRE(head->headers[++number].start == at);
    }
    REQUIRE(number == head->header_count);
}

static void check_uri(const struct sip_uri *uri, const struct sip_uri *other, struct text within)
{
    struct sip_uri again;
    struct destination destination;
    struct hop_name name;
    char digits[32];
    REQUIRE(lies_within(uri->text, within));
    REQUIRE(lies_within(uri->user, uri->text) && lies_within(uri->host, uri->text) &&
            lies_within(uri->parameters, uri->text) && lies_within(uri->headers, uri->text));
    REQUIRE(sip_uri_parse(uri->text, &again) && again.port == uri->port &&
            text_equal(again.host, uri->host) && text_equal(again.user, uri->user));
    bool is_address = sip_uri_destination(uri, &destination);
    REQUIRE(!sip_uri_hop_name(uri, &name) || !is_address);
    REQUIRE(!sip_uri_is_emergency(uri) || uri->scheme == SCHEME_URN);
    sip_put_dialled(&BUILDER_OVER(digits), uri);
    if (other->text.length)
        REQUIRE(sip_uri_equal(uri, other) == sip_uri_equal(other, uri));
}

static void check_addresses(struct text value, struct sip_uri *previous)
{
    struct sip_name_addr address, skimmed;
    if (sip_name_addr_skim(value, &skimmed) && sip_name_addr_parse(value, &address))
        REQUIRE(text_equal(skimmed.tag, address.tag));
    for (struct text rest = value; rest.length && sip_name_addr_next(&rest, &address);) {
        REQUIRE(lies_within(address.text, value) && lies_within(address.display, address.text) &&
                lies_within(address.parameters, address.text) &&
                lies_within(address.tag, address.parameters));
        check_uri(&address.uri, previous, address.text);
        *previous = address.uri;
    }
}

static void check_vias(struct text value)
{
    struct sip_via via, previous = {0};
    for (struct text rest = value; rest.length && sip_via_next(&rest, &via); previous = via) {
        REQUIRE(lies_within(via.text, value) && lies_within(via.host, via.text) &&
                lies_within(via.branch, via.parameters) && lies_within(via.rport, via.parameters) &&
                lies_within(via.received, via.parameters));
        if (previous.text.length)
            REQUIRE(sip_via_equal(&via, &previous) == sip_via_equal(&previous, &via));
    }
}

/* An offer that we write must read back as it was. */
static void check_offer(struct text value)
{
    struct sip_offer offer, again;
    char storage[256 + SIP_PADDING] = {0};
    struct builder out = {.data = storage, .capacity = sizeof storage - SIP_PADDING};
    if (sip_offer_parse(value, &offer) != OFFER_IPSEC)
        return;
    sip_put_offer(&out, &offer);
    REQUIRE(sip_offer_parse(builder_text(&out), &again) == OFFER_IPSEC);
    REQUIRE(again.suite == offer.suite && again.q == offer.q &&
            again.is_tunnel == offer.is_tunnel &&
            memcmp(&again.party, &offer.party, sizeof offer.party) == 0);
}

static void check_value(struct text value, struct sip_uri *previous)
{
    struct sip_auth auth;
    struct ip_prefix prefix;
    struct endpoint endpoint, again;
    check_addresses(value, previous);
    check_vias(value);
    if (sip_auth_parse(value, &auth))
        REQUIRE(lies_within(sip_auth_value(&auth, TEXT("ik")), value));
    sip_seconds(value, &(uint32_t){0});
    for (struct text rest = value, item; sip_list_next(&rest, &item);) {
        REQUIRE(item.length && lies_within(item, value));
        check_offer(item);
    }
    if (ip_prefix_parse(value, &prefix))
        REQUIRE(ip_prefix_contains(&prefix, &prefix.address));
    if (endpoint_parse(value, SIP_DEFAULT_PORT, &endpoint))
        REQUIRE(endpoint_parse(text_of(endpoint_string(&endpoint).string), 1, &again) &&
                endpoint_equal(&endpoint, &again));
}

static void check_headers(const struct sip_message *message)
{
    struct sip_uri previous = {0}, contact;
    struct sip_addresses addresses;
    if (message->is_request)
        check_uri(&message->uri, &previous, message->text);
    for (unsigned number = 1; number <= message->head.header_count; number++)
        check_value(sip_header_value(message, sip_header_numbered(message, number)), &previous);
    if (sip_contact_uri(message, &contact))
        check_uri(&contact, &previous, sip_value(message, HEADER_CONTACT));
    sip_addresses_read(message, HEADER_ROUTE, &addresses);
    sip_subscription_seconds(message, &(uint32_t){0});
    REQUIRE(lies_within(sip_icid_of(message), message->text));
}

static struct sip_stamp any_stamp(void)
{
    static const struct ip_address address = {
        {0x20, 1, 0xd, 0xb8, 0x55, 1, 0x55, 2, 0x55, 3, 0x55, 4, 0x55, 5, 0x55, 6}};
    return (struct sip_stamp){&address, UINT16_MAX};
}

/* It keeps to its stated size, for a malformed request too. */
static void check_echo(const struct sip_message *message)
{
    struct builder out = {.capacity = message->head.headers_end + strlen("tag") + SIP_STAMP_SIZE};
    REQUIRE((out.data = malloc(out.capacity)));
    sip_put_echo(&out, message, any_stamp(), TEXT("tag"));
    REQUIRE(!out.overflowed);
    free(out.data);
}

static bool is_short(struct text value, const void *context)
{
    (void)context;
    return value.length < 8;
}

static void check_edits(const struct sip_message *message)
{
    static struct sip_edit edit;
    struct sip_message edited;
    sip_edit_init(&edit, message);
    sip_edit_stamp(&edit, any_stamp());
    sip_edit_remove(&edit, HEADERS(P_ASSERTED_IDENTITY));
    sip_edit_remove_values(&edit, HEADER_REQUIRE, is_short, NULL);
    trust_remove(&edit,
                 TRUST_BARRED_FROM(PARTY_UNTRUSTED) | privacy_barred(privacy_asked_by(message)));
    privacy_remove_private_entries(&edit);
    sip_edit_state_length(&edit, message->body.length);
    size_t size = sip_edit_size(&edit);
    char *out = calloc(1, size + SIP_PADDING);
    REQUIRE(out);
    if (size) {
        struct text text = {out, sip_edit_write(&edit, out)};
        enum cause cause = sip_parse(best_scanner(), text, &edited);
        REQUIRE(text.length <= size);
        REQUIRE(cause ? cause == CAUSE_TOO_MANY_HEADERS || cause == CAUSE_MESSAGE_TOO_LARGE
                      : !sip_has(&edited, HEADER_P_ASSERTED_IDENTITY) &&
                            text_equal(edited.via.branch, message->via.branch) &&
                            text_equal(edited.from.tag, message->from.tag) &&
                            text_equal(edited.body, message->body));
    }
    free(out);
}

/* What an overloaded worker drops unparsed, whole or from its first fragment. */
static void check_preclassifier(struct text text, const struct sip_message *parsed)
{
    static struct policy policy;
    static struct proxy proxy;
    proxy.policy = &policy;
    for (size_t length = text.length; length; length /= 2) {
        struct text start = copy_of((struct text){text.data, length}, SIP_PADDING);
        bool is_dropped = border_is_surely_ordinary(&proxy, NULL, start);
        REQUIRE(!is_dropped || !parsed ||
                (parsed->method == METHOD_INVITE && !parsed->to.tag.length &&
                 !emergency_service_of(&policy.ibcf.emergency_numbers, &parsed->uri, NULL, NULL)
                      .length &&
                 !trust_claims_callback(parsed) && !sip_has(parsed, HEADER_RESOURCE_PRIORITY)));
        copy_free(start);
    }
}

void fuzz_sip(struct text input)
{
    struct text text = copy_of(input, SIP_PADDING);
    struct sip_message message;
    if (text.length <= SIP_SIZE_LIMIT)
        compare_scanners(text);
    enum cause cause = sip_parse(best_scanner(), text, &message);
    check_preclassifier(text, cause ? NULL : &message);
    if (message.is_request && message.has_via)
        check_echo(&message);
    if (!cause) {
        REQUIRE(lies_within(message.text, text) && lies_within(message.body, message.text));
        check_lines(&message);
        check_headers(&message);
        check_edits(&message);
    }
    copy_free(text);
}
