#include "volte.h"

#define SESSION \
    "v=0\r\n" \
    "o=- 3975210448 3975210448 IN $f $a\r\n" \
    "s=-\r\n" \
    "c=IN $f $a\r\n" BANDWIDTH "t=0 0\r\n"
#define BANDWIDTH "b=AS:49\r\nb=RS:612\r\nb=RR:1837\r\n"
#define EVS "a=rtpmap:110 EVS/16000\r\na=fmtp:110 br=5.9-24.4;bw=nb-swb;max-red=0\r\n"
#define EVENTS "a=rtpmap:105 telephone-event/16000\r\na=fmtp:105 0-15\r\n"
#define ENDING "a=sendrecv\r\na=ptime:20\r\na=maxptime:240\r\n"

static const char offer[] =
    SESSION "m=audio 49152 RTP/AVP 110 104 102 96 105 100\r\n" BANDWIDTH EVS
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

static const char answer[] =
    SESSION "m=audio 49154 RTP/AVP 110 105\r\n" BANDWIDTH EVS EVENTS "a=curr:qos local sendrecv\r\n"
            "a=curr:qos remote sendrecv\r\n"
            "a=des:qos mandatory local sendrecv\r\n"
            "a=des:qos mandatory remote sendrecv\r\n" ENDING;

void volte_put_sdp(struct builder *out, enum sdp_role role, const struct ip_address *address)
{
    char storage[1024];
    struct builder body = BUILDER_OVER(storage);
    struct address_string host = ip_string(address);
    put_template(&body, text_of(role == SDP_OFFER ? offer : answer),
                 (template_values){VALUE('a') = text_of(host.string),
                                   VALUE('f') = ip_family(address) == FAMILY_IPV4 ? TEXT("IP4")
                                                                                  : TEXT("IP6")});
    PUT(out, "Content-Type: application/sdp\r\nContent-Length: ");
    put_number(out, body.length);
    PUT(out, "\r\n\r\n");
    put_text(out, builder_text(&body));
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
    PUT(out,
        "Supported: timer,replaces\r\nRequire: timer\r\nSession-Expires: 1800;refresher=uac\r\n");
    volte_put_sdp(out, SDP_ANSWER, address);
}
