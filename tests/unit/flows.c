#include "flows.h"

#include <stdio.h>

static char path[100];

struct edge *register_phone(struct edge *edge, const char *register_request)
{
    edge_receive(edge, FROM_PHONE, text_of(register_request));
    const struct sip_message *forwarded = edge_latest(edge, TO_CORE, "REGISTER");
    snprintf(path, sizeof path, "%.*s", TEXT_ARGUMENTS(sip_value(forwarded, HEADER_PATH)));
    edge_receive(edge, FROM_CORE, response_to(forwarded, 200, BINDING));
    return edge;
}

struct text core_request(const char *method)
{
    char buffer[512];
    snprintf(
        buffer, sizeof buffer,
        "%s sip:198.18.1.20 SIP/2.0\r\nVia: SIP/2.0/UDP 198.18.2.2;branch=z9hG4bK1\r\nRoute: %s\r\n"
        "Record-Route: <sip:198.18.2.2;lr>\r\nFrom: <sip:c>;tag=1\r\nTo: <sip:a@b>\r\nCall-ID: "
        "2\r\n"
        "CSeq: 1 %s\r\nP-Called-Party-ID: <tel:+15550100101>\r\n\r\n",
        method, path, method);
    return padded_string(buffer);
}

void answer_with(struct edge *edge, enum sender sender, const char *method, unsigned status,
                 const char *headers)
{
    edge_receive(edge, sender,
                 response_to(edge_latest(edge, sender == FROM_PHONE, method), status, headers));
}

void answer(struct edge *edge, enum sender sender, const char *method, unsigned status)
{
    answer_with(edge, sender, method, status, "");
}

struct text notify_for(const struct edge *edge, const char *state, struct text body)
{
    static unsigned cseq;
    const struct sip_message *subscribe = edge_latest(edge, TO_CORE, "SUBSCRIBE sip:+");
    struct sip_uri contact;
    char buffer[8192];
    CU_ASSERT_FATAL(sip_contact_uri(subscribe, &contact));
    cseq++;
    int length = snprintf(buffer, sizeof buffer,
                          "NOTIFY %.*s SIP/2.0\r\nVia: SIP/2.0/UDP "
                          "198.18.2.2;branch=z9hG4bKn%u\r\nFrom: <sip:a@b>;tag=far\r\nTo: %.*s\r\n"
                          "Call-ID: %.*s\r\nCSeq: %u NOTIFY\r\nEvent: reg\r\nSubscription-State: "
                          "%s\r\nContent-Type: application/reginfo+xml\r\n\r\n",
                          TEXT_ARGUMENTS(contact.text), cseq,
                          TEXT_ARGUMENTS(sip_value(subscribe, HEADER_FROM)),
                          TEXT_ARGUMENTS(subscribe->call_id), cseq, state);
    struct builder out = {buffer, (size_t)length, sizeof buffer, false};
    put_text(&out, body);
    return padded(builder_text(&out));
}

const char sample_reginfo[] =
    "<reginfo xmlns='urn:ietf:params:xml:ns:reginfo' xmlns:p='urn:3gpp:ns:extRegInfo:1.0' "
    "version='0' state='full'>"
    "<registration aor='sip:+15550100101@ims.example.org' state='active'><contact "
    "state='active'><uri>sip:198.18.1.20</uri></contact>"
    "<actions xmlns='urn:ietf:params:xml:ns:common-policy'><p:rph ns='wps' "
    "val='1'/><p:privSender/><p:pni insert='ins' domain='a.b'/></actions></registration>"
    "<registration aor='sip:1@b' state='active'><contact "
    "state='active'><uri>sip:198.18.1.20</uri></contact>"
    "<wildcardedIdentity "
    "xmlns='urn:3gpp:ns:extRegExp:1.0'>sip:![0-9]+!@b</wildcardedIdentity></registration>"
    "<registration aor='tel:+15550100101' state='terminated'/></reginfo>";
