/* A body, after the headers that say what it is. */
#include <stdlib.h>

#include "fuzz.h"
#include "sip/body.h"

static const char head[] = "INFO sip:b SIP/2.0\r\nv: SIP/2.0/UDP a\r\nf: <sip:a>\r\nt: <sip:b>\r\n"
                           "i: 1\r\nCSeq: 1 INFO\r\n";

struct census {
    unsigned descriptions;
    bool has_hidden;
    struct text sdp;
};

/* The plain way, to compare with. Parts follow each other without a gap, so that a rule which
 * removes one leaves the others whole. */
/* NOLINTNEXTLINE(misc-no-recursion): as deep as MULTIPART_DEPTH_LIMIT */
static void walk(const struct body_part *part, unsigned depth, struct census *census)
{
    enum content content = body_part_content(part);
    struct multipart multipart;
    if (content == CONTENT_SDP) {
        census->descriptions++;
        census->sdp = part->content;
    }
    if (content != CONTENT_MULTIPART) {
        census->has_hidden |= content == CONTENT_HIDDEN;
        return;
    }
    if (depth == MULTIPART_DEPTH_LIMIT || !multipart_open(part, &multipart)) {
        census->has_hidden = true;
        return;
    }
    const char *end = NULL;
    for (struct body_part inner; multipart_take(&multipart, &inner); end = text_end(inner.whole)) {
        REQUIRE(lies_within(inner.whole, part->content) && (!end || inner.whole.data == end));
        REQUIRE(text_starts_with(inner.whole, TEXT("--")) &&
                text_starts_with(text_skip(inner.whole, 2), multipart.boundary));
        REQUIRE(lies_within(inner.content, inner.whole) && lies_within(inner.type, inner.whole) &&
                lies_within(inner.disposition, inner.whole));
        walk(&inner, depth + 1, census);
    }
}

static void check_body(const struct sip_message *message)
{
    struct body_part body = sip_body_of(message);
    struct census census = {.has_hidden = sip_body_is_ambiguous(message)};
    struct text sdp;
    walk(&body, 0, &census);
    enum sdp_presence presence = sip_find_sdp(message, &sdp);
    if (census.has_hidden || census.descriptions > 1)
        REQUIRE(presence == SDP_HIDDEN);
    else if (census.descriptions)
        REQUIRE(presence == SDP_PRESENT && sdp.data == census.sdp.data &&
                sdp.length == census.sdp.length);
    else
        REQUIRE(presence == SDP_ABSENT);
}

void fuzz_multipart(struct text input)
{
    struct builder out = {.capacity = strlen(head) + input.length};
    struct sip_message message;
    REQUIRE((out.data = calloc(1, out.capacity + SIP_PADDING)));
    put_string(&out, head);
    put_text(&out, input);
    if (!sip_parse(best_scanner(), builder_text(&out), &message) && message.body.length)
        check_body(&message);
    free(out.data);
}
