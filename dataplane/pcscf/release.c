/* TS 24.229 5.2.8.1: the P-CSCF ends a call. A BYE's transaction has its dialog's key in
 * `identity`. */
#include "pcscf/pcscf.h"

#define REASON_488 "Reason: SIP;cause=488;text=\"Not Acceptable Here\"\r\n"

enum { EARLY_REQUEST_MARGIN = 1000 };

/* A phone gets no request for a GRUU, which only its registrar could have translated. */
static void put_target(struct builder *out, struct proxy *proxy, const struct flow *flow,
                       const struct parties *parties, bool to_phone)
{
    struct sip_uri contact;
    struct sip_name_addr far;
    bool is_known =
        sip_uri_parse(to_phone ? parties->phone_contact : parties->far_contact, &contact);
    if (to_phone && (!is_known || sip_uri_parameter(&contact, TEXT("gr"), NULL))) {
        put_phone_uri(out, proxy, flow);
        return;
    }
    if (!is_known && sip_name_addr_parse(parties->far, &far)) {
        contact = far.uri;
        is_known = true;
    }
    if (is_known)
        put_text(out,
                 (struct text){contact.text.data, contact.text.length - contact.headers.length});
}

/* Of a response's From and To, only the tag has been checked, and that is what names the dialog. */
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

/* A request of ours inside a dialog, in the name of the other party. */
struct stand_in {
    enum sip_method method; /* BYE or ACK */
    bool to_phone;
    uint64_t cseq;
    const char *reason; /* whole lines */
};

static bool write_request(struct proxy *proxy, const struct flow *flow, const struct dialog *dialog,
                          struct stand_in wanted, struct sip_message *request)
{
    bool to_phone = wanted.to_phone;
    const char *method = wanted.method == METHOD_BYE ? "BYE" : "ACK";
    struct parties parties = parties_of(proxy, dialog);
    struct builder out = {.data = proxy->scratch.data, .capacity = TRANSPORT_SIZE_LIMIT};
    put_string(&out, method);
    PUT(&out, " ");
    put_target(&out, proxy, flow, &parties, to_phone);
    PUT(&out, " SIP/2.0\r\n" BLANK_VIA "Max-Forwards: 70\r\n");
    if (!to_phone && dialog->route_set.first) {
        PUT(&out, "Route: ");
        put_text(&out, store_get(&proxy->store, dialog->route_set, &proxy->spare));
        PUT(&out, "\r\n");
    }
    PUT(&out, "From: ");
    put_party(&out, to_phone ? parties.far : parties.phone);
    PUT(&out, "\r\nTo: ");
    put_party(&out, to_phone ? parties.phone : parties.far);
    PUT(&out, "\r\nCall-ID: ");
    put_text(&out, parties.call_id);
    PUT(&out, "\r\nCSeq: ");
    put_number(&out, wanted.cseq);
    PUT(&out, " ");
    put_string(&out, method);
    PUT(&out, "\r\n");
    put_string(&out, wanted.reason);
    PUT(&out, SIP_NO_BODY);
    return !out.overflowed && sip_parse(proxy->scanner, builder_text(&out), request) == CAUSE_NONE;
}

static void send_request(struct proxy *proxy, struct flow *flow, struct dialog *dialog,
                         struct stand_in wanted)
{
    struct sip_message message;
    bool is_written = write_request(proxy, flow, dialog, wanted, &message);
    struct transaction *transaction =
        is_written ? own_create(proxy, wanted.method, flow->shard) : NULL;
    if (!transaction) {
        count_cause(proxy->counters, is_written ? CAUSE_TRANSACTIONS_FULL : CAUSE_UNDELIVERABLE,
                    &flow->state.phone.address);
        return;
    }
    transaction->flow = flow->id;
    transaction->identity = dialog->key;
    if (wanted.method == METHOD_BYE)
        dialog->open_byes++;
    struct request request = {
        .proxy = proxy, .message = &message, .flow = flow, .uri = message.uri};
    if (wanted.to_phone) {
        next_hop_at_phone(&request);
        own_send(&request, transaction);
    } else {
        next_hop_routing_of(proxy, dialog, &request.routing);
        own_send_to_core(proxy, transaction, message.text, &request.routing);
    }
}

static void send_bye(struct proxy *proxy, struct flow *flow, struct dialog *dialog, bool to_phone,
                     unsigned status)
{
    uint64_t cseq = (uint64_t)(to_phone ? dialog->far_cseq : dialog->phone_cseq) + 1;
    send_request(
        proxy, flow, dialog,
        (struct stand_in){METHOD_BYE, to_phone, cseq, status == 488 ? REASON_488 : REASON_503});
}

static void close_one(struct proxy *proxy, struct dialog *dialog)
{
    if (!--dialog->open_byes)
        dialog_end(&proxy->dialogs, dialog);
}

/* It counts as an open BYE, so that one which fails at once does not take the dialog away. */
static void start_release(struct proxy *proxy, const struct flow *flow, struct dialog *dialog)
{
    dialog->is_released = dialog->is_ending = true;
    dialog->open_byes = 1;
    call_let_go(&proxy->calls, &dialog->call);
    dialog_keep_until(&proxy->dialogs, dialog, proxy->now + grace_for(proxy, flow));
}

/* 5.2.8.1.2. */
void release_session(struct proxy *proxy, struct flow *flow, struct dialog *dialog, unsigned status)
{
    count(proxy->counters, COUNTER_CALLS_RELEASED);
    if (dialog->is_adopted)
        resumption_end_call(proxy, flow, parties_of(proxy, dialog).call_id);
    start_release(proxy, flow, dialog);
    send_bye(proxy, flow, dialog, false, status);
    send_bye(proxy, flow, dialog, true, status);
    close_one(proxy, dialog);
}

/* The caller has had our refusal, so it falls to us to do as RFC 3261 15 has a caller do. */
void release_unwanted_answer(struct role *role, struct response *response)
{
    struct proxy *proxy = pcscf_of(role)->proxy;
    struct flow *flow = flow_find(proxy->flows, response->transaction->flow);
    struct dialog *dialog = flow ? dialogs_take_unwanted(response, flow) : NULL;
    bool to_phone = !phone_sent(response->transaction);
    if (!dialog)
        return;
    send_request(proxy, flow, dialog,
                 (struct stand_in){METHOD_ACK, to_phone, response->message->cseq, ""});
    if (dialog->is_released)
        return;
    /* The caller's requests in the early dialog, such as PRACK, have used numbers of their own. */
    *(to_phone ? &dialog->far_cseq : &dialog->phone_cseq) += EARLY_REQUEST_MARGIN;
    start_release(proxy, flow, dialog);
    send_bye(proxy, flow, dialog, to_phone, 503);
    close_one(proxy, dialog);
}

void release_concluded(struct role *role, const struct transaction *bye)
{
    struct proxy *proxy = pcscf_of(role)->proxy;
    const struct flow *flow = flow_find(proxy->flows, bye->flow);
    struct dialog *dialog = flow ? dialog_find(&proxy->dialogs, flow, bye->identity) : NULL;
    if (dialog && dialog->is_released)
        close_one(proxy, dialog);
}

static struct transaction *open_invite(const struct proxy *proxy, const struct flow *flow,
                                       uint32_t index)
{
    struct transaction *invite = pool_find(&proxy->transactions.pool, index);
    return invite && invite->state >= TRANSACTION_RESOLVING &&
                   invite->state < TRANSACTION_COMPLETED && invite->method == METHOD_INVITE &&
                   invite->is_initial && !invite->is_own && flow_id_equal(invite->flow, flow->id)
               ? invite
               : NULL;
}

struct transaction *release_open_invite(const struct proxy *proxy, const struct flow *flow)
{
    return open_invite(proxy, flow, flow->latest_invite);
}

/* 5.2.8.1.1. It ends the INVITE's early dialogs. */
void release_invite(struct proxy *proxy, struct transaction *invite, enum cause cause, bool cancels)
{
    if (invite->cancelled)
        return;
    count(proxy->counters, COUNTER_CALLS_RELEASED);
    proxy_abort(proxy, invite, cause, cancels ? TEXT(REASON_503) : TEXT(""));
}

static bool is_spared(struct marks marks, enum cause cause)
{
    return marks.is_emergency && cause != CAUSE_CALL_RELEASED;
}

static bool cancel_invite(struct proxy *proxy, struct transaction *invite, enum cause cause)
{
    if (!invite || invite->cancelled || is_spared(invite->marks, cause))
        return false;
    release_invite(proxy, invite, cause, true);
    return true;
}

bool release_call(struct proxy *proxy, struct flow *flow, struct dialog *dialog, enum cause cause)
{
    if (!dialog->is_confirmed)
        return cancel_invite(proxy, open_invite(proxy, flow, dialog->early_in), cause);
    release_session(proxy, flow, dialog, 503);
    return false;
}

void release_calls(struct proxy *proxy, struct flow *flow, enum cause cause)
{
    if (!flow)
        return;
    cancel_invite(proxy, release_open_invite(proxy, flow), cause);
    for (uint32_t index = flow->first_dialog; index;) {
        struct dialog *dialog = pool_at(&proxy->dialogs.pool, index);
        index = dialog->older;
        if (!dialog->is_session || dialog->is_ending || is_spared(dialog->marks, cause))
            continue;
        if (release_call(proxy, flow, dialog, cause))
            index = flow->first_dialog;
    }
}
