#include "lab/base/volte.h"

#define SESSION(version) \
    "v=0\r\n" \
    "o=- 3975210448 " version " IN $f $a\r\n" \
    "s=-\r\n" \
    "c=IN $f $a\r\n" BANDWIDTH "t=0 0\r\n"
#define FIRST "3975210448"
#define SECOND "3975210449"
#define BANDWIDTH "b=AS:49\r\nb=RS:612\r\nb=RR:1837\r\n"
#define EVS "a=rtpmap:110 EVS/16000\r\na=fmtp:110 br=5.9-24.4;bw=nb-swb;max-red=0\r\n"
#define EVENTS "a=rtpmap:105 telephone-event/16000\r\na=fmtp:105 0-15\r\n"
#define ENDING "a=sendrecv\r\na=ptime:20\r\na=maxptime:240\r\n"

static const char offer[] =
    SESSION(FIRST) "m=audio 49152 RTP/AVP 110 104 102 96 105 100\r\n" BANDWIDTH EVS
                   "a=rtpmap:104 AMR-WB/16000/1\r\n"
                   "a=fmtp:104 mode-change-capability=2;max-red=0\r\n"
                   "a=rtpmap:102 AMR-WB/16000/1\r\n"
                   "a=fmtp:102 octet-align=1;mode-change-capability=2;max-red=0\r\n"
                   "a=rtpmap:96 AMR/8000/1\r\n"
                   "a=fmtp:96 mode-change-capability=2;max-red=0\r\n" EVENTS
                   "a=rtpmap:100 telephone-event/8000\r\n"
                   "a=fmtp:100 0-15\r\n"
                   "a=curr:qos local none\r\n"
                   "a=curr:qos remote none\r\n"
                   "a=des:qos mandatory local sendrecv\r\n"
                   "a=des:qos optional remote sendrecv\r\n" ENDING;

#define AGREED(version, port, local, remote) \
    SESSION(version) \
    "m=audio " port " RTP/AVP 110 105\r\n" BANDWIDTH EVS EVENTS "a=curr:qos local " local "\r\n" \
    "a=curr:qos remote " remote "\r\n" \
    "a=des:qos mandatory local sendrecv\r\n" \
    "a=des:qos mandatory remote sendrecv\r\n"

static const char *const bodies[] = {
    [SDP_OFFER] = offer,
    [SDP_ANSWER] = AGREED(FIRST, "49154", "sendrecv", "sendrecv") ENDING,
    [SDP_EARLY_ANSWER] =
        AGREED(FIRST, "49154", "none", "none") "a=conf:qos remote sendrecv\r\n" ENDING,
    [SDP_RESERVED_OFFER] = AGREED(SECOND, "49152", "sendrecv", "none") ENDING,
    [SDP_SECOND_ANSWER] = AGREED(SECOND, "49154", "sendrecv", "sendrecv") ENDING,
};

void volte_put_sdp(struct builder *out, enum sdp_role role, const struct ip_address *address)
{
    char storage[1024];
    struct builder body = BUILDER_OVER(storage);
    struct address_string host = ip_string(address);
    put_template(&body, text_of(bodies[role]),
                 (template_values){VALUE('a') = text_of(host.string),
                                   VALUE('f') = ip_family(address) == FAMILY_IPV4 ? TEXT("IP4")
                                                                                  : TEXT("IP6")});
    PUT(out, "Content-Type: application/sdp\r\nContent-Length: ");
    put_number(out, body.length);
    PUT(out, "\r\n\r\n");
    put_text(out, builder_text(&body));
}

static bool has(struct text body, const char *piece)
{
    return memmem(body.data, body.length, piece, strlen(piece));
}

const char *volte_fault_in_sdp(const struct lab *lab, struct text body)
{
    if (!text_starts_with(body, TEXT("v=0\r\n")) || text_end(body)[-1] != '\n')
        return "the SDP is missing or not whole";
    if (!has(body, "\na=des:qos mandatory local sendrecv\r\n"))
        return "the SDP has lost its preconditions";
    if (lab->gateway && !has(body, VOLTE_ANCHORED_CONNECTION))
        return "the media is not anchored";
    return NULL;
}

void volte_put_answer(struct builder *out, const struct sip_message *invite, unsigned status,
                      const struct ip_address *address)
{
    sip_put_headers(out, invite, HEADERS(RECORD_ROUTE));
    PUT(out, VOLTE_ALLOW);
    if (status != 200) {
        PUT(out, SIP_NO_BODY);
        return;
    }
    PUT(out, VOLTE_SESSION_TIMER);
    volte_put_sdp(out, SDP_ANSWER, address);
}
