/* TS 24.229 5.10.8, with RFC 3323, 3325 and 5379. What must be put back later travels sealed in our
 * Record-Route. thig.c and identifiers.c take out Via, Record-Route and Contact. */
#include "ibcf/ibcf.h"

#define ANONYMOUS "\"Anonymous\" <sip:anonymous@anonymous.invalid>"

enum { PERFORMED = PRIVACY_HEADER | PRIVACY_USER | PRIVACY_HISTORY };

static bool tells_of_the_user(struct text name)
{
    static const char *const names[] = {"Subject",    "s",      "Call-Info", "Organization",
                                        "User-Agent", "Server", "Reply-To",  "In-Reply-To"};
    for (size_t i = 0; i < LENGTH_OF(names); i++)
        if (text_equal_nocase(name, text_of(names[i])))
            return true;
    return false;
}

static void hide_user(struct crossing *crossing)
{
    const struct sip_message *message = crossing->message;
    for (unsigned number = 1; number <= message->head.header_count; number++) {
        const struct sip_header *header = sip_header_numbered(message, number);
        if (tells_of_the_user(sip_header_name(message, header)))
            sip_edit_replace(crossing->edit, sip_header_line(message, header));
    }
    if (!message->is_request)
        return;
    struct builder *out = sip_edit_replace(crossing->edit, sip_value(message, HEADER_FROM));
    put_string(out, message->from.tag.length ? ANONYMOUS ";tag=" : ANONYMOUS);
    put_text(out, message->from.tag);
    crossing->changes_parties = true;
}

static bool is_privacy_tag(struct text extension, const void *unused)
{
    (void)unused;
    return text_equal_nocase(extension, TEXT("privacy"));
}

/* RFC 3323 5: what has been done is no longer asked for. "id" stays (4.4.2). */
static void ask_for_the_rest(struct crossing *crossing, unsigned left)
{
    if (!(left & ~(unsigned)PRIVACY_CRITICAL))
        left = 0;
    if (!(left & (PERFORMED | PRIVACY_SESSION)))
        sip_edit_remove_values(crossing->edit, HEADER_PROXY_REQUIRE, is_privacy_tag, NULL);
    sip_edit_remove(crossing->edit, HEADERS(PRIVACY));
    const char *before = "Privacy: ";
    struct builder *out = sip_edit_append(crossing->edit);
    for (unsigned position = 0; sip_privacy_names[position]; position++) {
        if (left >> position & 1) {
            put_string(out, before);
            put_string(out, sip_privacy_names[position]);
            before = ";";
        }
    }
    put_string(out, *before == ';' ? "\r\n" : "");
}

/* The host of a kept entry could not be masked once the list has been written anew. */
static bool has_private_history(const struct sip_message *message)
{
    SIP_FOR_EACH_HEADER (header, message, HEADER_HISTORY_INFO)
        if (text_holds_nocase(sip_header_value(message, header), TEXT("privacy=history")))
            return true;
    return false;
}

void privacy_apply(struct crossing *crossing)
{
    const struct sip_message *message = crossing->message;
    if (!crossing->to || crossing->to->is_trusted)
        return;
    unsigned asked = sip_privacy_of(message),
             wanted = asked ? asked : crossing->to->default_privacy;
    /* In transit we keep no secrets of the far peer's but by removing headers. */
    unsigned possible = crossing->is_outward && message->method != METHOD_REGISTER
                            ? PRIVACY_ID | PERFORMED
                            : PRIVACY_ID | PRIVACY_HISTORY;
    if (asked & PRIVACY_CRITICAL && message->is_request &&
        asked & ~(possible | PRIVACY_CRITICAL | PRIVACY_NONE))
        crossing_fail(crossing, CAUSE_PRIVACY_UNAVAILABLE);
    if (asked == PRIVACY_NONE)
        wanted = 0;
    if (crossing->is_outward) {
        wanted |= crossing->passage.flags & PASS_PRIVACY;
        crossing->passage.flags |= (uint8_t)(wanted & possible);
    }
    crossing->privacy = wanted & possible;

    if (wanted & (PRIVACY_ID | PRIVACY_HEADER))
        sip_edit_remove(crossing->edit,
                        HEADERS(P_ASSERTED_IDENTITY) | HEADERS(P_PREFERRED_IDENTITY));
    if (sip_has(message, HEADER_HISTORY_INFO))
        sip_edit_screen_history(crossing->edit,
                                crossing->hidden & HIDE_HOSTS && has_private_history(message)
                                    ? PRIVACY_HISTORY
                                    : wanted);
    if (crossing->privacy & PRIVACY_USER)
        hide_user(crossing);
    if (asked & crossing->privacy & PERFORMED)
        ask_for_the_rest(crossing, asked & ~(crossing->privacy & PERFORMED));
}

/* The From's length comes first, in two bytes. */
void privacy_put_parameter(struct crossing *crossing, struct builder *out, struct text route)
{
    const struct sip_message *message = crossing->message;
    struct text from = crossing->privacy & PRIVACY_USER && message->is_request
                           ? sip_value(message, HEADER_FROM)
                           : TEXT("");
    size_t start = crossing->scratch.length;
    if (!from.length && !route.length)
        return;
    put_text(&crossing->scratch,
             (struct text){(char[]){(char)(from.length >> 8), (char)from.length}, 2});
    put_text(&crossing->scratch, from);
    put_text(&crossing->scratch, route);
    PUT(out, ";private=");
    crossing_seal(crossing, SEALED_PRIVATE, crossing_text(crossing, start), out);
}

struct text privacy_open_parameter(struct crossing *crossing, struct text uri_parameters)
{
    const struct sip_message *message = crossing->message;
    struct text token;
    struct unsealed unsealed;
    if (!(crossing->passage.flags & (PRIVACY_HEADER | PRIVACY_USER)) ||
        !sip_parameter_find(uri_parameters, TEXT("private"), &token) ||
        !crossing_unseal(crossing, token, &unsealed))
        return TEXT("");
    if (unsealed.kind != SEALED_PRIVATE || !unsealed.is_of_call) {
        crossing_fail(crossing, CAUSE_BORDER_TOKEN_FORGED);
        return TEXT("");
    }
    const uint8_t *bytes = (const uint8_t *)unsealed.text.data;
    struct text from = {unsealed.text.data + 2, (size_t)bytes[0] << 8 | bytes[1]};
    struct sip_name_addr original;
    if (message->is_request && sip_name_addr_parse(from, &original) &&
        text_equal(original.tag, message->to.tag)) {
        put_text(sip_edit_replace(crossing->edit, sip_value(message, HEADER_TO)), from);
        crossing->changes_parties = true;
    }
    return text_skip(unsealed.text, 2 + from.length);
}
