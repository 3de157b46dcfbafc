/* The IBCF (TS 24.229 5.10), as a role of one worker's proxy.
 *
 * Each message crosses one border, between a far peer and the near side: our own network, or in
 * transit another peer. Its rules are edits of one pass, so where two touch the same text the one
 * that spans more has its way, and a removal always does. */
#pragma once

#include <imsedge/base/shard.h>
#include <imsedge/messages/channel.h>

#include "ibcf/old_calls.h"
#include "ibcf/route_token.h"
#include "media/anchoring.h"
#include "proxy/routing/route.h"
#include "trust/privacy.h"
#include "trust/withheld.h"

/* A peer's requests other than its ordinary new calls have an allowance for each of these. */
enum peer_allowance {
    ALLOWANCE_NEW,
    ALLOWANCE_DIALOG,
    ALLOWANCE_URGENT,
    ALLOWANCE_URGENT_DIALOG,
    PEER_ALLOWANCES
};

/* A peer's limits hold for the whole node, so these are common to the workers. */
struct peer_meter {
    _Alignas(64) atomic_uint calls;
    _Atomic uint64_t due[PEER_DIRECTIONS]; /* nanoseconds: when its calls so far would be in time */
    _Atomic uint64_t requests_due[PEER_ALLOWANCES];
};

/* Zeroed at first. */
struct border_commons {
    struct peer_meter meters[REALM_FIRST_PEER + PEER_LIMIT];
    struct old_calls old_calls[WORKER_LIMIT];
};

struct ibcf {
    struct role role;
    struct proxy *proxy; /* NULL unless the role is configured */
    struct media_calls *media;
    struct border_commons *commons;
    struct sealer sealer;
    struct dialogs dialogs;
    uint32_t unlisted; /* secrets.c has yet to look at the dialogs up to this index */

    /* See cdr.c. */
    uint32_t open_records;
    uint32_t first_waiting;
    uint32_t last_waiting;

    struct sip_buffer scratch; /* for one message */
    struct sip_buffer stored;
    struct sip_buffer echoed; /* the note of the response in hand */
};

static inline struct ibcf *ibcf_of(struct role *role)
{
    return CONTAINER_OF(role, struct ibcf, role);
}

/* Adds the role to the proxy. `ibcf` is zeroed; destroy it after a failure too. */
bool ibcf_init(struct ibcf *ibcf, struct proxy *proxy, struct media_calls *media,
               struct border_commons *commons);
void ibcf_destroy(struct ibcf *ibcf);
/* Runs the dialogs' timers, and sends their records. */
void ibcf_turn(struct ibcf *ibcf);
/* Ends the record of every call, as the node stops. */
void ibcf_stop(struct ibcf *ibcf);

/* The control thread's commands. */
void border_calls_dump(struct ibcf *ibcf, struct table_dump *dump);
void border_call_inherit(struct ibcf *ibcf, const struct inherited_call *inherited);
void cdr_take_quality(struct ibcf *ibcf, uint32_t index, const struct media_quality *quality);
void alg_take_answer(struct ibcf *ibcf, struct media_query *query);
void alg_take_stop(struct ibcf *ibcf, struct media_call *anchor);

/* In `tried`, for an emergency or its call back. */
enum { TRIES_DRAINED_PEERS = 1 << 15 };

struct border_transaction {
    struct media_transaction media;
    struct stored icid;  /* a peer's own, which its request has brought */
    uint8_t chosen_peer; /* the realm whose backups may take the request; or 0 */
    uint16_t tried;      /* a bit for that peer, and then one for each of its backups */
};

_Static_assert(sizeof(struct border_transaction) <= TRANSACTION_ROLE_STATE, "it has its room");
_Static_assert(sizeof(struct border_branch) <= BRANCH_ROLE_STATE, "it has its room");

static inline struct border_transaction *border_transaction_of(struct transaction *transaction)
{
    return (struct border_transaction *)(void *)transaction->role_state;
}

static inline struct border_branch *border_branch_of(struct branch *branch)
{
    return (struct border_branch *)(void *)branch->role_state;
}

static inline const struct ibcf_policy *ibcf_policy_of(const struct ibcf *ibcf)
{
    return &ibcf->proxy->policy->ibcf;
}

/* Starts the Call-ID of a peer's as our network gets it, where ours are hidden. */
#define FOREIGN_MARK "peer~"

/* Of a dialog, by its Call-ID as its maker has written it, or as the near side has it. */
static inline uint8_t border_shard_of(struct text call_id)
{
    if (text_starts_with(call_id, TEXT(FOREIGN_MARK)))
        call_id = text_skip(call_id, strlen(FOREIGN_MARK));
    return (uint8_t)(XXH3_64bits(call_id.data, call_id.length) % SHARD_COUNT);
}

/* The values of Via, or of Route or one of its kin. */
enum { ENTRY_LIMIT = 80 };

struct entry {
    struct text text;
    struct text user;
    struct text host;
    struct text parameters; /* the header's */
    struct text uri_parameters;
};

struct entries {
    unsigned count;
    struct entry items[ENTRY_LIMIT];
};

/* Of a request, for its responses. From ECHO_CALL_ID on they only save work: each is as it came and
 * then as we sent it, and they are left out of a note that would pass ECHO_SIZE_LIMIT. Their order
 * is part of a handover's format. */
enum echo_field {
    ECHO_REMOVED_VIAS,
    ECHO_FROM,
    ECHO_TO,
    ECHO_CALL_ID,
    ECHO_SENT_CALL_ID,
    ECHO_VIAS,
    ECHO_SENT_VIAS,
    ECHO_RECORDED, /* one run of Record-Route entries */
    ECHO_SENT_RECORDED,
    ECHO_FIELDS
};

enum { ECHO_SIZE_LIMIT = 4096 };

/* One message on its way across. The rules get it as their context. */
struct border_message {
    struct ibcf *ibcf;
    const struct ibcf_policy *policy;
    struct text network;
    struct request *request; /* one of these two is NULL */
    struct response *response;
    const struct sip_message *message;
    struct sip_edit *edit;
    struct builder scratch; /* what is in it is padded */
    enum cause cause;       /* the first that has come up */

    struct border_branch border;
    uint8_t shard;
    bool is_initial;          /* its transaction is outside any dialog */
    bool is_ours;             /* a failure that we have made from the request as it left */
    bool has_untrusted_route; /* the peer chose its Route, so a token there proves no dialog */
    bool is_outward;          /* this message, whichever way its transaction goes */
    const struct border_peer *from; /* either is NULL for our own network */
    const struct border_peer *to;
    unsigned rule_count;
    const struct screening *rules[2];
    uint32_t hidden;     /* from the far peer */
    unsigned privacy;    /* that this message is given */
    struct own_uri self; /* as its receiver sees us */
    struct text call_id; /* as the near side has it */
    struct text far_call_id;
    struct text from_tag; /* these two as the near side has them */
    struct text to_tag;
    struct text sent_tag;     /* the sender's own, as the receiver gets it */
    struct text callee_route; /* of a 2xx that makes a dialog: from us to its sender */
    struct text service;      /* the URN of a new emergency request; otherwise empty */
    bool is_vital; /* it belongs to an emergency or its call back, so no policy refuses it */

    /* See dialogs.c. */
    bool has_sought_call;
    bool opens_call;          /* the request is the call's attempt */
    bool is_in_early_fork;    /* the call only stands for a dialog that we have not seen */
    struct border_call *call; /* or NULL */
    uint64_t half_key;        /* of an attempt */
    uint8_t chosen_peer;      /* these two as in struct border_transaction */
    uint16_t tried;
    bool ends_call; /* its SDP may not pass, and cannot be refused */

    /* What has been sealed, for the rules that would otherwise go over it again. */
    struct {
        unsigned count;
        struct text text;
    } latest_run;
    struct text latest_uri;

    /* See alg.c. */
    struct media_call *anchor;      /* or NULL */
    const struct screening *spared; /* whose codecs are not screened in this pass; or NULL */
    bool voids_sdp;

    /* What the responses to a request must have put back. */
    bool changes_parties;
    struct text echo[ECHO_FIELDS];

    /* Of a response: its Record-Route as it came, and how many entries are above ours. */
    struct entries recorded;
    unsigned above;
};

/* context.c */
void context_start(struct border_message *context, struct ibcf *ibcf, struct sip_edit *edit);
/* These two take what the rules after a parking need, and give it to a context that has started. */
void context_save(const void *context, struct builder *out);
void context_restore(struct border_message *context, struct text saved);
/* Once its border is known. */
void context_settle(struct border_message *context, bool is_outward);
/* What has been put into the scratch space from `start` on. */
struct text context_text(struct border_message *context, size_t start);
/* These two note a failure as the context's cause. What is unsealed goes to the scratch space. */
void context_seal(struct border_message *context, enum sealed_kind kind, struct text text,
                  struct builder *out);
bool context_unseal(struct border_message *context, struct text token, struct unsealed *result);
/* Whether a host is known to be in our network; and likewise, but for the network's own name. */
bool host_is_inside(const struct border_message *context, struct text host);
bool host_is_secret(const struct border_message *context, struct text host);
/* Also an address that is of use in a private network alone, and is no peer's. */
bool host_is_private(const struct border_message *context, struct text host);
/* Replaces a range of the Request-URI. */
void context_change_uri(struct border_message *context, struct request *request, struct text range,
                        struct text with);

static inline void context_fail(struct border_message *context, enum cause cause)
{
    context->cause = context->cause ? context->cause : cause;
}

/* For the end of a rule. */
static inline struct verdict context_verdict(const struct border_message *context)
{
    return verdict_unless(context->cause, ACTION_FORWARD);
}

/* requests.c and responses.c: 5.10.2 and 5.10.3 */
struct verdict ibcf_request(struct request *request);
struct verdict ibcf_response(struct response *response);
bool ibcf_restore(struct response *response);
void ibcf_refuse_answer(struct response *response);

/* echo.c */
/* Stores what `changes_parties` and `echo` call for. */
void echo_note(struct border_message *context, struct branch *branch);
/* Fills `echo` for a response. */
void echo_recall(struct border_message *context, const struct branch *branch);
void echo_put_back(struct border_message *context, struct response *response);
/* Last of all, as the texts of `echo` may go with the note. */
void echo_forget(const struct border_message *context, struct branch *branch);
/* False unless the Vias below ours are exactly those that we sent. */
bool echo_restore_vias(struct border_message *context);

/* routing.c */
/* These set the border. */
void routing_choose(struct border_message *context, struct request *request);
void routing_follow_dialog(struct border_message *context, struct request *request);
void routing_set_next_hop(struct border_message *context, struct request *request);

static inline bool route_has_orig(const struct sip_uri *route)
{
    return route && sip_uri_parameter(route, TEXT("orig"), NULL);
}

/* drain.c */
bool drain_has_peer(const struct proxy *proxy, unsigned realm);
/* The role's `unavailability`. */
enum cause drain_judge_origin(const struct role *role, const struct origin *origin);
/* For an initial request whose border has been chosen. */
enum cause drain_judge(const struct border_message *context, bool is_first_branch);

/* next_hop.c */
/* Whether a URI with one of our addresses is for another role of this node. */
bool routing_is_for_other_role(const struct proxy *proxy, const struct sip_uri *uri);
/* To the next hop that a URI names in a realm, or with NULL to the configured ones. `neighbour` is
 * the one that has the dialog, which stands in for a URI that we do not follow; or NULL. */
enum cause routing_into_realm(const struct proxy *proxy, unsigned realm, const struct sip_uri *next,
                              const struct destination *neighbour, struct routing *routing);
/* Sets the request's target by its routing. */
enum cause routing_apply(struct request *request);

/* From best to worst. A drained peer is alive, but is for emergencies alone. */
enum peer_standing { STANDING_READY, STANDING_RESTING, STANDING_DRAINED, STANDING_LOST };

enum peer_standing routing_standing_of(struct proxy *proxy, unsigned realm);
/* Among the peer and its backups. */
enum peer_standing backup_best_standing(struct proxy *proxy, unsigned realm);
/* Of the peer and its backups, the first of the best standing that has not been tried. */
unsigned backup_choose(struct border_message *context, unsigned realm);
bool backup_is_left(struct proxy *proxy, const struct border_transaction *transaction);
/* The role's `wants_branch`: whether a backup is to get a request that its peer has failed. */
bool backup_is_wanted(struct role *role, struct transaction *transaction,
                      const struct branch_failure *failure);

/* emergency.c: 5.10.2.1A and 5.10.3.1A, and TS 29.165 30 */
/* Before a new request is routed: sets `service`. */
void emergency_recognise(struct border_message *context, const struct request *request);
/* The realm that takes our core's emergency requests; 0 if there is none. */
unsigned emergency_choose_peer(const struct border_message *context, unsigned by_number);
/* Whether the request is an answering point's call back, if it goes to `to`; NULL is our network.
 */
bool emergency_is_callback_to(const struct border_message *context, const struct border_peer *to);
/* Once the receiver is chosen: sets `is_vital`. */
void emergency_settle(struct border_message *context, const struct request *request);
/* Gives the Request-URI the form that its receiver knows for an emergency. */
void emergency_name_service(struct border_message *context, struct request *request,
                            bool is_for_ecscf);
/* Takes out of `barred` what the answering point needs. */
sip_header_set emergency_keep_caller(struct border_message *context, sip_header_set barred);

/* An emergency's body meets only what anchoring asks of it. */
void screen_body_unless_vital(struct border_message *context);

/* What tells the answering point who calls, and from where. */
#define VITAL_HEADERS \
    (HEADERS(P_ASSERTED_IDENTITY) | HEADERS(P_PREFERRED_IDENTITY) | \
     HEADERS(P_ACCESS_NETWORK_INFO) | HEADERS(CELLULAR_NETWORK_INFO) | HEADERS(GEOLOCATION) | \
     HEADERS(CALL_INFO) | HEADERS(PRIORITY))

/* entries.c: the lists of THIG, 5.10.4.2 and 5.10.4.3 */
/* These add to the list. False if a route is malformed, or there are too many. */
bool entries_parse(struct entries *entries, struct text list, bool are_vias);
bool entries_read(struct entries *entries, const struct border_message *context,
                  enum sip_header_id id);
/* Each of these starts with a comma if `out` is longer than `start`. */
void entries_put(struct builder *out, size_t start, const struct entry *first, unsigned count,
                 bool in_reverse);

/* Entries that the message reaches only through us are ours unless they are known to be another's.
 * Those beyond the border must be known to be ours, as a peer has to read its own. */
enum portion { PORTION_NEAR, PORTION_FAR };

struct hiding {
    enum sealed_kind kind;
    enum portion portion;
    uint32_t also; /* a bit for each further one, counted from the bottom */
    bool names_us; /* step 7: our URI goes before each token */
    bool is_untrusted;
};

/* Returns whether any was hidden. */
bool entries_put_hidden(struct border_message *context, struct builder *out, size_t start,
                        const struct entry *first, unsigned count, struct hiding hiding);
/* False unless it is a token of our network's. Otherwise the context may have failed. */
bool entry_unseal(struct border_message *context, const struct entry *entry,
                  struct unsealed *result);

/* thig.c: where those lists are, and our own entries in them. */
void thig_open_route(struct border_message *context, struct request *request, bool *has_opened);
void thig_request(struct border_message *context, struct request *request);
void thig_response(struct border_message *context, struct response *response);
/* Sets `callee_route`, for a response that meets no other rule. */
void thig_read_callee_route(struct border_message *context);

/* identifiers.c: the other places that name our hosts */
#define RULE_HIDE_ALSO "topology hiding (the peer's hide_also)"
/* Whether a Call-ID may name a host or a device, or is a form that we have given one. */
bool identifiers_call_id_may_tell(struct text call_id);
/* Sets `call_id`, and the tags. */
void identifiers_translate_call_id(struct border_message *context);
/* These two make and read the tokens that start with TOKEN_MARK. One that only looks so is the
 * peer's own text, and no fault. */
struct text identifiers_seal(struct border_message *context, enum sealed_kind kind,
                             struct text text);
bool identifiers_open(struct border_message *context, struct text text, enum sealed_kind kind,
                      struct text *opened);
/* What a token of ours stands for, until the sealer's next use; or else the same text. */
struct text identifiers_open_call_id(struct sealer *sealer, struct text call_id);
/* `transaction` is NULL for an ACK. */
void identifiers_translate(struct border_message *context, struct transaction *transaction);
void identifiers_open_uri(struct border_message *context, struct request *request);

/* tags.c: a tag of our network's that names a host leaves as a token */
void tags_translate(struct border_message *context);
/* In Replaces and its kin, where "from-tag" or "remote-tag" is ours as it leaves. `parameters` are
 * those after the Call-ID, and have their separators escaped if they are in a URI. */
void tags_translate_referred(struct border_message *context, struct text parameters,
                             bool is_escaped);

/* devices.c: an IMSI or an IMEI stays in the trust domain (TS 24.229 5.1.2A.1.1, RFC 7255) */
bool devices_are_hidden(const struct border_message *context);
bool device_is_named_by(const struct border_message *context, const struct sip_uri *uri);
void devices_hide(struct border_message *context);
/* The same in a range of the body. */
void devices_hide_in(struct border_message *context, struct text range);

/* secrets.c */
void secrets_take_keys(struct ibcf *ibcf, const struct hiding_keys *keys);
/* A few at a time. */
void secrets_list_old_calls(struct ibcf *ibcf);
/* For a Call-ID of our network's that a message names. */
uint8_t secret_of_call(struct border_message *context, struct text call_id);

/* masks.c: what is hidden for good */
void masks_apply(struct border_message *context);
/* Gets a host that is not to show, the text `before` it, and its `place`: the host with any port.
 * What it returns is the search's result, for any one host. */
typedef bool host_visitor(struct border_message *context, struct text before, struct text host,
                          struct text place);
/* Visits each such host in a range of the message. */
bool masks_search(struct border_message *context, struct text range, host_visitor *visit);
bool masks_would_change(struct border_message *context, struct text range);
/* Puts our network's name in the place of each, in a header. */
void masks_apply_to(struct border_message *context, struct text range);
/* By our network's name, or else by as many x's. */
void masks_replace(struct border_message *context, struct text place, bool keeps_length);
/* Whether a host that follows this text is in the name of a body part. */
bool masks_is_in_content_id(struct text before);

/* bodies.c: the same in a body, which is not empty */
void bodies_mask(struct border_message *context);

/* echoed_values.c: entity tags, digests and signatures, in either direction */
void echoed_values_translate(struct border_message *context);

static inline bool may_have_echoed_values(const struct sip_message *message)
{
    const sip_header_set headers = HEADERS(AUTHORIZATION) | HEADERS(PROXY_AUTHORIZATION) |
                                   HEADERS(WWW_AUTHENTICATE) | HEADERS(PROXY_AUTHENTICATE) |
                                   HEADERS(IDENTITY) | HEADERS(IDENTITY_INFO);
    return message->head.present & headers || message->method == METHOD_PUBLISH ||
           message->method == METHOD_SUBSCRIBE || message->method == METHOD_NOTIFY;
}

/* trust_domain.c: 4.4 and the charging headers */
bool trust_domain_admits(const struct border_peer *peer, enum sip_header_id id);
void trust_domain_apply(struct border_message *context, struct request *request);

/* privacy.c: 5.10.8 */
void privacy_apply(struct border_message *context);
/* The parameter of our entry that holds what has been taken out: `route` is nearest first. */
void privacy_put_parameter(struct border_message *context, struct builder *out, struct text route);
/* Puts the From back into a request's To, and returns the route. */
struct text privacy_open_parameter(struct border_message *context, struct text uri_parameters);

/* 5.10.6. `request` is NULL for a response. */
void screen_headers(struct border_message *context);
void screen_numbers(struct border_message *context, struct request *request);
void screen_body(struct border_message *context);
/* Returns the SDP's new length. False if no stream is left, or it cannot be read. */
bool screen_codecs(struct border_message *context, struct text sdp, size_t *length);

enum { NUMBER_SIZE = 48 };

/* Its digits, with a '+' at most; empty if it is no number. */
struct text number_of(const struct sip_uri *uri, char storage[NUMBER_SIZE]);
/* The realm of our core's number, by the longest prefix of it as dialled or in its international
 * form; or 0. That form is put into `request`, unless the peer has its own rule for it. */
unsigned number_route(struct border_message *context, struct request *request, struct text dialled);
/* As these rules have it in that place. */
struct text number_normalised(const struct screening *rules, enum number_place place,
                              struct text number, char storage[NUMBER_SIZE]);
