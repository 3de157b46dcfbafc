#include "sip/reply.h"

static void put_stamped_parameters(struct builder *out, const struct sip_via *via,
                                   struct sip_stamp stamp)
{
    struct text rest = via->parameters;
    struct sip_parameter parameter;
    while (sip_parameter_next(&rest, &parameter)) {
        if (SIP_TOKEN_IS(parameter.name, "received") ||
            (stamp.rport && SIP_TOKEN_IS(parameter.name, "rport")))
            continue;
        PUT(out, ";");
        put_text(out, sip_parameter_text(&parameter));
    }
    if (stamp.rport) {
        PUT(out, ";rport=");
        put_number(out, stamp.rport);
    }
    if (stamp.received) {
        PUT(out, ";received=");
        put_address(out, stamp.received);
    }
}

void sip_edit_stamp(struct sip_edit *edit, struct sip_stamp stamp)
{
    const struct sip_via *via = &edit->message->via;
    if (sip_stamp_changes(via, stamp))
        put_stamped_parameters(sip_edit_replace(edit, via->parameters), via, stamp);
}

void sip_put_stamped_via(struct builder *out, const struct sip_via *via, struct sip_stamp stamp)
{
    if (!sip_stamp_changes(via, stamp)) {
        put_text(out, via->text);
        return;
    }
    put_text(out, text_between(via->text.data, via->parameters.data));
    put_stamped_parameters(out, via, stamp);
}

void sip_put_status_line(struct builder *out, unsigned status, struct text phrase)
{
    PUT(out, "SIP/2.0 ");
    put_number(out, status);
    PUT(out, " ");
    put_text(out, phrase);
    PUT(out, "\r\n");
}

void sip_put_headers(struct builder *out, const struct sip_message *message, sip_header_set headers)
{
    if (!(message->head.present & headers))
        return;
    for (unsigned number = 1; number <= message->head.header_count; number++) {
        const struct sip_header *header = sip_header_numbered(message, number);
        if (sip_header_set_has(headers, header->id))
            put_text(out, sip_header_line(message, header));
    }
}

static void put_first(struct builder *out, const struct sip_message *message, enum sip_header_id id)
{
    if (sip_has(message, id))
        put_text(out, sip_header_line(message, sip_first(message, id)));
}

static void put_vias(struct builder *out, const struct sip_message *request, struct sip_stamp stamp)
{
    const struct sip_via *via = &request->via;
    bool stamping = request->has_via && sip_stamp_changes(via, stamp);
    SIP_FOR_EACH_HEADER (header, request, HEADER_VIA) {
        struct text line = sip_header_line(request, header);
        if (stamping) {
            put_text(out, text_between(line.data, via->parameters.data));
            put_stamped_parameters(out, via, stamp);
            line = text_between(text_end(via->parameters), text_end(line));
            stamping = false;
        }
        put_text(out, line);
    }
}

void sip_put_echo(struct builder *out, const struct sip_message *request, struct sip_stamp stamp,
                  struct text to_tag)
{
    put_vias(out, request, stamp);
    put_first(out, request, HEADER_FROM);
    if (to_tag.length && !request->to.tag.length && sip_has(request, HEADER_TO)) {
        PUT(out, "To: ");
        put_text(out, sip_value(request, HEADER_TO));
        PUT(out, ";tag=");
        put_text(out, to_tag);
        PUT(out, "\r\n");
    } else {
        put_first(out, request, HEADER_TO);
    }
    put_first(out, request, HEADER_CALL_ID);
    put_first(out, request, HEADER_CSEQ);
}

void sip_put_hop_request(struct builder *out, struct text method, const struct sip_message *invite,
                         const struct sip_message *to_source)
{
    put_text(out, method);
    PUT(out, " ");
    put_text(out, invite->uri.text);
    PUT(out, " SIP/2.0\r\nVia: ");
    put_text(out, invite->via.text);
    PUT(out, "\r\nMax-Forwards: 70\r\n");
    sip_put_headers(out, invite, HEADERS(ROUTE) | HEADERS(FROM) | HEADERS(CALL_ID));
    put_first(out, to_source, HEADER_TO);
    PUT(out, "CSeq: ");
    put_number(out, invite->cseq);
    PUT(out, " ");
    put_text(out, method);
    PUT(out, "\r\n");
}

void sip_put_body(struct builder *out, struct text type, struct text body)
{
    PUT(out, "Content-Type: ");
    put_text(out, type);
    PUT(out, "\r\nContent-Length: ");
    put_number(out, body.length);
    PUT(out, "\r\n\r\n");
    put_text(out, body);
}
