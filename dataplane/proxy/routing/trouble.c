#include "proxy/routing/trouble.h"

#include <imsedge/base/shard.h>

#include "proxy/internal.h"

/* Seconds. One response moves everybody's traffic, and may be about one call alone. A hop that
 * needs longer says so again. */
enum { LONGEST_REST = 60 };

/* A report that finds the ring crowded is left out: the next request will bring another. */
static void report(struct proxy *proxy, struct hop_trouble trouble)
{
    enum hop_state state = names_health_of(&proxy->hops, &trouble.destination);
    bool is_known = trouble.kind == TROUBLE_RETRY_AFTER ? state == HOP_RESTING : state != HOP_UP;
    if (!is_known && channel_event_backlog(proxy->channel) < CHANNEL_CAPACITY / 2)
        channel_send_event(proxy->channel,
                           &(struct worker_event){.kind = EVENT_HOP_TROUBLE, .trouble = trouble});
}

/* A hop's health only orders the choices, so it is of no use where there are none. */
static bool is_a_choice(const struct branch *branch)
{
    return !branch->downstream.is_flow && (branch->hop_entry || branch->hops.first);
}

/* The first Via of a request that we send is ours. */
static bool read_quoted_branch(struct text quoted, struct branch_id *id)
{
    const struct text name = TEXT(";branch=");
    const char *found = memmem(quoted.data, quoted.length, name.data, name.length);
    if (!found)
        return false;
    struct text rest = text_between(found + name.length, text_end(quoted));
    struct text line = text_split(&rest, '\r');
    return branch_read(text_split(&line, ';'), id);
}

/* The branch's nonce proves that the error's sender has seen the request. The last hop is tried on
 * by the timer, as it may only be restarting. */
unsigned trouble_take_icmp(struct proxy *proxy, const struct endpoint *hop, struct text quoted)
{
    struct branch_id id;
    if (!read_quoted_branch(quoted, &id))
        return proxy->worker;
    unsigned owner = shard_owner(id.shard, proxy->settings->workers);
    struct transaction *client =
        owner == proxy->worker ? transaction_of_branch_id(&proxy->transactions, id) : NULL;
    if (!client || client->state != TRANSACTION_CALLING)
        return owner;
    const struct branch *branch = &client->branch;
    if (branch->downstream.is_flow || branch->downstream.transport != TRANSPORT_UDP ||
        !endpoint_equal(&branch->downstream.endpoint, hop))
        return owner;

    if (is_a_choice(branch))
        report(proxy,
               (struct hop_trouble){branch_destination(branch), .kind = TROUBLE_UNREACHABLE});
    if (!branch->is_cancelled && (branch->hops.first || branch->is_brief))
        client_give_up(proxy, client, CAUSE_UNDELIVERABLE);
    return owner;
}

/* RFC 3261 20.33: a comment and parameters may follow the number. 0 if there is none. */
static uint16_t read_retry_after(const struct sip_message *response)
{
    SIP_FOR_EACH_HEADER (header, response, HEADER_OTHER) {
        if (!text_equal_nocase(sip_header_name(response, header), TEXT("Retry-After")))
            continue;
        struct text value = sip_header_value(response, header);
        uint32_t seconds = 0;
        for (size_t i = 0; i < value.length && ascii_is_digit(value.data[i]); i++) {
            seconds = 10 * seconds + (uint32_t)(value.data[i] - '0');
            if (seconds >= LONGEST_REST)
                return LONGEST_REST;
        }
        return (uint16_t)seconds;
    }
    return 0;
}

/* RFC 3261 21.5.4. Inside a dialog it may be the far party's word, and about that dialog alone. */
void trouble_take_503(struct proxy *proxy, const struct transaction *client,
                      const struct sip_message *response)
{
    if (!is_a_choice(&client->branch) || !(client->is_initial || client->is_control_threads))
        return;
    uint16_t seconds = read_retry_after(response);
    if (seconds)
        report(proxy, (struct hop_trouble){branch_destination(&client->branch), TROUBLE_RETRY_AFTER,
                                           seconds});
}

void trouble_take_silence(struct proxy *proxy, const struct transaction *client)
{
    const struct hop *hop = &client->branch.downstream;
    report(proxy, (struct hop_trouble){{hop->endpoint, TRANSPORT_TCP, hop->realm},
                                       .kind = TROUBLE_SILENT});
}
