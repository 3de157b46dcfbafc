/* The dialogs of a phone's subscriptions (RFC 6665, RFC 3515), whichever side it is on. A NOTIFY
 * may come before the 2xx, or from a fork whose 2xx never does. */
#include "pcscf/pcscf.h"

enum { SECONDS_LIMIT = 30 * 24 * 3600 };

static void keep_for(struct proxy *proxy, const struct flow *flow, struct dialog *dialog,
                     uint32_t seconds)
{
    dialog_keep_until(&proxy->dialogs, dialog,
                      proxy->now +
                          (seconds < SECONDS_LIMIT ? seconds : SECONDS_LIMIT) * UINT64_C(1000) +
                          grace_for(proxy, flow));
}

/* Of a dialog for which the phone has not yet chosen its tag. */
static uint64_t half_key(const struct dialogs *dialogs, const struct flow *flow,
                         const struct sip_message *message, struct text far_tag)
{
    return dialog_key_of(dialogs, flow, message->call_id, TEXT(""), far_tag);
}

/* From a request of the core's. Our own entry is `own` in its Record-Route. */
static struct dialog *make_from(struct proxy *proxy, struct flow *flow, uint64_t key,
                                const struct sip_addresses *record_route, int own,
                                struct text contact, struct destination neighbour)
{
    if (!dialogs_have_room(&proxy->dialogs, flow))
        return NULL;
    struct dialog *dialog = dialog_create(&proxy->dialogs, flow, key);
    dialog->next_hop = neighbour;
    keep_for(proxy, flow, dialog, 0);
    if (dialog_learn_route(proxy, dialog, record_route, own, false, contact))
        return dialog;
    dialog_end(&proxy->dialogs, dialog);
    return NULL;
}

void subscription_expect_notify(struct request *request, struct destination neighbour)
{
    struct proxy *proxy = request->proxy;
    uint64_t key =
        half_key(&proxy->dialogs, request->flow, request->message, request->message->from.tag);
    struct sip_addresses record_route;
    struct sip_uri contact;
    if (dialog_find(&proxy->dialogs, request->flow, key) ||
        !sip_addresses_read(request->message, HEADER_RECORD_ROUTE, &record_route))
        return;
    struct dialog *dialog =
        make_from(proxy, request->flow, key, &record_route, -1,
                  sip_contact_uri(request->message, &contact) ? contact.text : TEXT(""), neighbour);
    if (dialog)
        dialog->marks = request->transaction->marks;
}

struct dialog *subscription_expecting(struct request *request)
{
    const struct dialogs *dialogs = &request->proxy->dialogs;
    return dialog_find(
        dialogs, request->flow,
        half_key(dialogs, request->flow, request->message, request->message->to.tag));
}

void subscription_stop_expecting(struct response *response, struct flow *flow)
{
    struct dialogs *dialogs = &response->proxy->dialogs;
    struct dialog *dialog = dialog_find(
        dialogs, flow, half_key(dialogs, flow, response->message, response->message->from.tag));
    if (dialog)
        dialog_end(dialogs, dialog);
}

static bool ends_subscription(const struct sip_message *notify)
{
    return sip_value_is(notify, HEADER_SUBSCRIPTION_STATE, TEXT("terminated"));
}

void subscription_make_by_notify(struct response *response, struct flow *flow, uint64_t key)
{
    struct proxy *proxy = response->proxy;
    const struct transaction *transaction = response->transaction;
    const struct sip_message *notify = proxy_recall_request(proxy, transaction);
    struct sip_addresses record_route;
    if (!notify || !sip_has(notify, HEADER_SUBSCRIPTION_STATE) || ends_subscription(notify) ||
        !sip_addresses_read(notify, HEADER_RECORD_ROUTE, &record_route))
        return;
    privacy_restore_record_route(response, &record_route);
    uint32_t seconds = proxy->policy->dialog_timeout / 1000;
    sip_subscription_seconds(notify, &seconds);
    struct dialog *dialog =
        make_from(proxy, flow, key, &record_route, 0,
                  store_get(&proxy->store, transaction->contact, &proxy->spare),
                  (struct destination){transaction->upstream.endpoint, transaction->route_transport,
                                       REALM_CORE});
    if (dialog) {
        dialog->was_made_by_notify = true;
        dialog->marks.privacy = transaction->marks.privacy;
        keep_for(proxy, flow, dialog, seconds);
    }
}

void subscription_follow_notify(struct request *request, struct dialog *dialog)
{
    uint32_t seconds = 0;
    bool is_last = ends_subscription(request->message);
    if (dialog->is_session) {
        dialog->has_subscription = !is_last;
    } else if (is_last ||
               (!dialog->is_ending && sip_subscription_seconds(request->message, &seconds))) {
        dialog->is_ending = is_last;
        keep_for(request->proxy, request->flow, dialog, seconds);
    }
}

/* That of a REFER has no Expires. */
void subscription_follow_acceptance(struct response *response, const struct flow *flow,
                                    struct dialog *dialog)
{
    uint32_t seconds = response->proxy->policy->dialog_timeout / 1000;
    sip_seconds(sip_value(response->message, HEADER_EXPIRES), &seconds);
    if (dialog->is_session)
        dialog->has_subscription = true;
    else if (!dialog->is_ending)
        keep_for(response->proxy, flow, dialog, seconds);
}
