/* A party's message may quote those that it has got, and so has their tokens and branches right.
 *
 *   {=INVITE}   the headers that a response to the latest such request starts with
 *   {Path}      the values of that header, in the latest message that has it
 *   {~Path}     the same in reverse, from the node's own on
 *   {<Contact}  the first one's URI
 *   {@}         the party's host
 *   {#}         the length of what follows the next empty line */
#include "testbed.h"

static enum sip_header_id header_named(struct text name)
{
    enum sip_header_id id = HEADER_COUNT - 1;
    while (id != HEADER_OTHER && !text_equal(name, text_of(sip_name_of(id))))
        id--;
    return id;
}

/* With HEADER_OTHER, a request with this method. */
static bool recall(const struct party *party, enum sip_header_id id, struct text method,
                   struct sip_message *message)
{
    for (size_t age = 0; age < RECALLED_MESSAGES && party->messages[age].length; age++)
        if (!sip_parse(best_scanner(), party->messages[age], message) &&
            (id ? sip_has(message, id) && message->status != 100
                : message->is_request && text_equal(message->method_name, method)))
            return true;
    return false;
}

static void put_values(struct builder *out, const struct party *party,
                       const struct sip_message *message, enum sip_header_id id, bool is_reversed)
{
    struct text list[SIP_HEADER_LIMIT];
    struct sip_values values = sip_values_of(message, id);
    size_t count = 0;
    while (count < LENGTH_OF(list) && sip_values_next(&values, &list[count]))
        count++;
    while (is_reversed && count &&
           !text_holds_nocase(list[count - 1], text_of(ip_string(&party->node).string)))
        count--;
    for (size_t i = 0; i < count; i++) {
        put_string(out, i ? ", " : "");
        put_text(out, list[is_reversed ? count - 1 - i : i]);
    }
}

static void put_field(struct builder *out, const struct party *party, struct text name,
                      struct text rest)
{
    struct sip_message message;
    struct sip_name_addr address;
    int kind = name.length && strchr("=~<@#", name.data[0]) ? take_byte(&name) : 0;
    enum sip_header_id id = header_named(name);
    const char *gap = kind == '#' ? memmem(rest.data, rest.length, "\r\n\r\n", 4) : NULL;
    if (kind == '@') {
        put_host(out, &party->address);
    } else if (gap) {
        put_number(out, text_between(gap + 4, text_end(rest)).length);
    } else if (!recall(party, id, name, &message)) {
        return;
    } else if (!id) {
        sip_put_echo(out, &message, (struct sip_stamp){0}, TEXT("far"));
        sip_put_headers(out, &message, HEADERS(RECORD_ROUTE) | HEADERS(PATH));
    } else if (kind != '<') {
        put_values(out, party, &message, id, kind == '~');
    } else if (sip_address_first(&message, id, &address)) {
        put_text(out, address.uri.text);
    }
}

struct text template_fill(const struct party *party, struct text template)
{
    static char storage[PAYLOAD_LIMIT];
    struct builder out = BUILDER_OVER(storage);
    for (put_text(&out, text_split(&template, '{')); template.length;
         put_text(&out, text_split(&template, '{'))) {
        struct text name = text_split(&template, '}');
        put_field(&out, party, name, template);
    }
    return builder_text(&out);
}
