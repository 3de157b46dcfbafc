/* Our own BYE and ACK inside a dialog, in the name of the other party (TS 24.229 5.2.8.1.2,
 * 5.10.2.4 and 5.10.3.4). */
#include "dialog/internal.h"

#define REASON_488 "Reason: SIP;cause=488;text=\"Not Acceptable Here\"\r\n"

/* A caller's requests in an early dialog, such as PRACK, have used numbers of their own. */
enum { EARLY_REQUEST_MARGIN = 1000 };

struct own_request {
    enum sip_method method;
    enum dialog_side side; /* that it goes to */
    struct party_view party;
    struct text added_tag; /* to the From */
    uint64_t cseq;
    const char *reason; /* whole lines */
    struct flow *flow;
    struct marks marks;
    uint8_t shard;
};

/* Of a response's From and To only the tag has been checked, and that is what names the dialog. */
static void put_party(struct builder *out, struct text value)
{
    struct sip_name_addr party;
    if (sip_name_addr_parse(value, &party) || !sip_name_addr_skim(value, &party)) {
        put_text(out, value);
        return;
    }
    PUT(out, "<sip:anonymous@anonymous.invalid>;tag=");
    put_text(out, party.tag);
}

static void put_target(struct builder *out, const struct party_texts *texts)
{
    struct sip_name_addr party;
    if (sip_uri_parse(texts->target, &party.uri) || sip_name_addr_parse(texts->own, &party))
        put_text(out, (struct text){party.uri.text.data,
                                    party.uri.text.length - party.uri.headers.length});
    else
        PUT(out, "sip:anonymous@anonymous.invalid");
}

static void put_request(struct builder *out, const struct own_request *wanted)
{
    const struct party_texts *texts = &wanted->party.texts;
    const char *method = sip_method_names[wanted->method];
    put_string(out, method);
    PUT(out, " ");
    put_target(out, texts);
    PUT(out, " SIP/2.0\r\n" BLANK_VIA "Max-Forwards: 70\r\n");
    if (wanted->party.route.length) {
        PUT(out, "Route: ");
        put_text(out, wanted->party.route);
        PUT(out, "\r\n");
    }
    PUT(out, "From: ");
    put_party(out, texts->other);
    if (wanted->added_tag.length) {
        PUT(out, ";tag=");
        put_text(out, wanted->added_tag);
    }
    PUT(out, "\r\nTo: ");
    put_party(out, texts->own);
    PUT(out, "\r\nCall-ID: ");
    put_text(out, texts->call_id);
    PUT(out, "\r\nCSeq: ");
    put_number(out, wanted->cseq);
    PUT(out, " ");
    put_string(out, method);
    PUT(out, "\r\n");
    put_string(out, wanted->reason);
    PUT(out, SIP_NO_BODY);
}

/* `dialog` is told when it is over, and may be NULL. */
static void send_request(struct dialogs *dialogs, struct dialog *dialog,
                         const struct own_request *wanted)
{
    struct proxy *proxy = proxy_of(dialogs);
    struct builder out = {.data = dialogs->buffers[2].data, .capacity = TRANSPORT_SIZE_LIMIT};
    struct sip_message message;
    put_request(&out, wanted);
    bool is_written = !out.overflowed && !sip_parse(proxy->scanner, builder_text(&out), &message);
    struct transaction *transaction =
        is_written ? local_create(proxy, dialogs->role, wanted->method, wanted->shard) : NULL;
    if (!transaction) {
        count_cause(proxy->counters, is_written ? CAUSE_TRANSACTIONS_FULL : CAUSE_UNDELIVERABLE,
                    wanted->flow ? &wanted->flow->state.phone.address : NULL);
        return;
    }
    if (dialog) {
        dialog_link(transaction, dialog);
        dialog->open_byes++;
    }
    struct request request;
    local_init(&request, proxy, transaction, &message);
    request.flow = wanted->flow;
    request.is_emergency = wanted->marks.is_emergency;
    local_send(&request, dialogs->owner->route(&request, wanted->side, &wanted->party));
}

void dialog_send_bye(struct dialogs *dialogs, struct dialog *dialog, enum dialog_side side)
{
    struct proxy *proxy = proxy_of(dialogs);
    struct builder tag = {.data = proxy->spare.data, .capacity = PARTY_SIZE_LIMIT};
    bool is_for_media = cause_describe(dialog->release_cause)->status == 488;
    if (side == dialog->caller)
        put_text(&tag, dialog_party_of(dialogs, dialog, dialog_other(side)).texts.sent_tag);
    struct own_request bye = {.method = METHOD_BYE,
                              .side = side,
                              .party = dialog_party_of(dialogs, dialog, side),
                              .added_tag = builder_text(&tag),
                              .cseq = dialog->parties[dialog_other(side)].cseq + UINT64_C(1),
                              .reason = is_for_media ? REASON_488 : REASON_503,
                              .flow = dialog->flow,
                              .marks = dialog->marks,
                              .shard = dialog->shard};
    send_request(dialogs, dialog, &bye);
}

void dialog_refuse_answer(struct dialogs *dialogs, struct response *response,
                          enum dialog_side callee)
{
    struct proxy *proxy = response->proxy;
    struct transaction *transaction = response->transaction;
    const struct sip_message *message = response->message;
    struct own_request wanted = {.method = METHOD_ACK,
                                 .side = callee,
                                 .cseq = message->cseq,
                                 .reason = "",
                                 .flow = flow_find(proxy->flows, transaction->flow),
                                 .marks = transaction->marks,
                                 .shard = transaction->shard};
    if (!response->branch->downstream.is_flow)
        wanted.party.neighbour = branch_destination(response->branch);
    dialogs->owner->describe_callee(response, &wanted.party);
    wanted.party.lacks_route = !transaction->is_initial;
    send_request(dialogs, NULL, &wanted);
    /* A re-INVITE's session goes on. */
    if (!transaction->is_initial ||
        !dialog_note_answer(proxy, transaction,
                            dialog_key_part(proxy, callee, message->to.tag) | 1))
        return;
    wanted.method = METHOD_BYE;
    wanted.cseq += EARLY_REQUEST_MARGIN + 1;
    wanted.reason = REASON_503;
    send_request(dialogs, NULL, &wanted);
}
