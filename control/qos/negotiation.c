#include "qos/negotiation.h"

#include <stdlib.h>

#include "sip/message.h"

struct fork {
    struct fork *next;
    uint64_t dialog;
    struct service *agreed; /* or NULL */

    struct offers offers;

    bool states_early_media;
    uint8_t early_media[MEDIA_LINE_LIMIT];

    char *late_offer; /* from a response, until the PRACK or ACK; or NULL */
    uint32_t late_offer_length;
};

struct turn {
    struct negotiation *negotiation;
    const struct qos_settings *settings;
    const struct media_query *message;
    struct fork *fork;
};

static void drop_forks(struct negotiation *negotiation, uint64_t kept_dialog)
{
    for (struct fork **link = &negotiation->forks; *link;) {
        struct fork *fork = *link;
        if (kept_dialog && fork->dialog == kept_dialog) {
            link = &fork->next;
            continue;
        }
        *link = fork->next;
        service_replace(&fork->agreed, NULL);
        free(fork->late_offer);
        free(fork);
    }
}

void negotiation_end(struct negotiation *negotiation)
{
    drop_forks(negotiation, 0);
}

/* NULL for one that is not followed: there are too many, or another has been confirmed. */
static struct fork *fork_for(struct negotiation *negotiation, uint64_t dialog)
{
    unsigned count = 0;
    for (struct fork *fork = negotiation->forks; fork; fork = fork->next, count++)
        if (fork->dialog == dialog)
            return fork;
    unsigned limit = negotiation->is_confirmed ? 1 : FORK_LIMIT;
    struct fork *fork = count < limit ? malloc(sizeof *fork) : NULL;
    if (fork) {
        *fork = (struct fork){.next = negotiation->forks, .dialog = dialog};
        negotiation->forks = fork;
    }
    return fork;
}

static enum cause agree(struct turn *turn, struct text offer, struct text answer)
{
    struct description offered, answered;
    if (!description_read(offer, &offered) || !description_read(answer, &answered))
        return CAUSE_QOS_SDP_UNUSABLE;
    struct service *agreed = service_of_exchange(&offered, &answered, !is_from_phone(turn->message),
                                                 turn->settings->media);
    if (!agreed)
        return CAUSE_QOS_SESSIONS_FULL;
    service_replace(&turn->fork->agreed, agreed);
    turn->negotiation->refused = 0;
    return CAUSE_NONE;
}

static enum cause follow_sdp(struct turn *turn, enum sdp_role role)
{
    const struct media_query *message = turn->message;
    struct fork *fork = turn->fork;
    if (role == SDP_ANSWER && message->status)
        return agree(turn, media_query_offer(message), media_query_sdp(message));
    if (role == SDP_REPEAT || (role == SDP_OFFER && !message->status))
        return CAUSE_NONE;
    enum cause cause = role == SDP_ANSWER && fork->late_offer
                           ? agree(turn, (struct text){fork->late_offer, fork->late_offer_length},
                                   media_query_sdp(message))
                           : CAUSE_NONE;
    free(fork->late_offer);
    fork->late_offer = NULL;
    if (role == SDP_ANSWER)
        return cause;
    if (!(fork->late_offer = calloc(1, message->sdp_length + SDP_PADDING)))
        return CAUSE_QOS_SESSIONS_FULL;
    memcpy(fork->late_offer, message->texts, fork->late_offer_length = message->sdp_length);
    return CAUSE_NONE;
}

/* TS 24.229 5.2.7.3 and RFC 5009. With no word from the called side, a caller may hear its tones
 * and announcements, and a called phone may not send or receive. */
static uint8_t early_gate(const struct turn *turn, unsigned line)
{
    const struct call_facts *call = &turn->message->call;
    if (!turn->fork->states_early_media)
        return call->phone_is_caller ? GATE_DOWNLINK : GATE_CLOSED;
    uint8_t called = turn->fork->early_media[line];
    uint8_t backward = call->phone_is_caller ? GATE_DOWNLINK : GATE_UPLINK;
    return (uint8_t)((called & DIRECTION_SENDS ? backward : 0) |
                     (called & DIRECTION_RECEIVES ? GATE_OPEN ^ backward : 0));
}

static struct service *needed_by_fork(const struct turn *turn)
{
    const struct negotiation *negotiation = turn->negotiation;
    bool is_gated = !negotiation->is_confirmed && turn->settings->early_media_gates &&
                    !turn->message->call.is_emergency;
    unsigned agreements = 0;
    for (const struct fork *fork = negotiation->forks; fork; fork = fork->next)
        agreements += fork->agreed != NULL;
    if (!is_gated && agreements == 1 && !negotiation->refused)
        return service_share(turn->fork->agreed);
    uint8_t gates[MEDIA_LINE_LIMIT];
    for (unsigned line = 0; line < MEDIA_LINE_LIMIT; line++)
        gates[line] = is_gated ? early_gate(turn, line) : GATE_OPEN;
    return service_narrowed(turn->fork->agreed, ~negotiation->refused, gates, agreements > 1);
}

/* Media that flows goes on as it is until the offer has its answer. */
static enum cause widen(const struct turn *turn, struct service **wanted)
{
    struct description offer;
    struct service *base = *wanted, *offered = NULL;
    bool is_readable = description_read(media_query_sdp(turn->message), &offer);
    if (is_readable)
        offered =
            service_of_exchange(&offer, NULL, is_from_phone(turn->message), turn->settings->media);
    *wanted = base && offered ? service_widened(base, offered) : service_share(offered);
    service_replace(&offered, NULL);
    service_replace(&base, NULL);
    if (*wanted)
        return CAUSE_NONE;
    return is_readable ? CAUSE_QOS_SESSIONS_FULL : CAUSE_QOS_SDP_UNUSABLE;
}

enum cause negotiation_follow(struct negotiation *negotiation, const struct qos_settings *settings,
                              const struct media_query *message, struct service **wanted)
{
    struct turn turn = {negotiation, settings, message, NULL};
    bool is_asked_offer = settings->authorize_offers && !message->status && message->sdp_length &&
                          message->method != METHOD_ACK && !message->call.is_emergency;
    *wanted = NULL;
    if (message->is_initial && message->status >= 200 && !negotiation->is_confirmed) {
        negotiation->is_confirmed = true;
        drop_forks(negotiation, message->dialog);
    }
    if (message->is_unreadable)
        return CAUSE_QOS_SDP_UNUSABLE;
    if (message->is_initial && !message->status)
        return is_asked_offer ? widen(&turn, wanted) : CAUSE_NONE;
    if (!(turn.fork = fork_for(negotiation, message->dialog)))
        return CAUSE_NONE;

    if (message->states_early_media) {
        turn.fork->states_early_media = true;
        memcpy(turn.fork->early_media, message->early_media, MEDIA_LINE_LIMIT);
    }
    enum sdp_role role = message->sdp_length
                             ? offers_follow(&turn.fork->offers, message, message->offer_length)
                             : SDP_REPEAT;
    /* What flows in an adopted call is not known yet, and an offer alone would close its gates. */
    bool is_unknown = message->call.is_adopted && !turn.fork->agreed;
    is_asked_offer = is_asked_offer && role == SDP_OFFER && !is_unknown;
    enum cause cause = follow_sdp(&turn, role);
    if (cause)
        return cause;
    if (turn.fork->agreed && !(*wanted = needed_by_fork(&turn)))
        return CAUSE_QOS_SESSIONS_FULL;
    return is_asked_offer ? widen(&turn, wanted) : CAUSE_NONE;
}

static void serialize_fork(struct serializer *serializer, struct fork *fork)
{
    struct text late_offer = {fork->late_offer, fork->late_offer ? fork->late_offer_length : 0};
    serialize_64(serializer, &fork->dialog);
    service_serialize(serializer, &fork->agreed);
    offers_serialize(serializer, &fork->offers);
    serialize_flag(serializer, &fork->states_early_media);
    for (unsigned line = 0; line < MEDIA_LINE_LIMIT; line++)
        serialize_8(serializer, &fork->early_media[line], DIRECTION_SENDS | DIRECTION_RECEIVES);
    if (!serialize_number(serializer, late_offer.length > 0, 1))
        return;
    serialize_text(serializer, &late_offer);
    if (!serializer_has_read(serializer) ||
        !serializer_require(serializer, late_offer.length <= SDP_SIZE_LIMIT))
        return;
    fork->late_offer = calloc(1, late_offer.length + SDP_PADDING);
    if (!serializer_require(serializer, fork->late_offer))
        return;
    memcpy(fork->late_offer, late_offer.data, late_offer.length);
    fork->late_offer_length = (uint32_t)late_offer.length;
}

void negotiation_serialize(struct serializer *serializer, struct negotiation *negotiation)
{
    serialize_flag(serializer, &negotiation->is_confirmed);
    serialize_32(serializer, &negotiation->refused);
    struct fork **link = &negotiation->forks;
    for (unsigned count = 0; serialize_number(serializer, *link != NULL, count < FORK_LIMIT);
         count++) {
        if (!*link)
            *link = calloc(1, sizeof **link);
        if (!serializer_require(serializer, *link))
            return;
        serialize_fork(serializer, *link);
        link = &(*link)->next;
    }
}
