/* The P-CSCF's share of a worker (TS 24.229 5.2): a role for the proxy, and the worker's end of
 * registration. Each procedure has a file; this header is what they ask of each other. */
#pragma once

#include <imsedge/channel.h>

#include "proxy/route.h"

struct pcscf {
    struct role role;
    struct proxy *proxy;
    struct channel *channel;
    struct pool queries;
};

/* For the worker. Destroy it after a failure too. */
bool pcscf_init(struct pcscf *pcscf, struct proxy *proxy, struct channel *channel);
void pcscf_destroy(struct pcscf *pcscf);
/* Carries out a command of the control thread, and wipes any keys in it. */
void pcscf_apply(struct pcscf *pcscf, struct esp_engine *engine, struct command *command);

/* register.c: 5.2.2 */
struct verdict register_request(struct pcscf *pcscf, struct request *request);
struct verdict register_response(struct pcscf *pcscf, struct response *response);
/* The next hop has not answered, or cannot be reached. */
enum cause register_failure(struct pcscf *pcscf, struct transaction *transaction);
/* Goes on with the REGISTER or the response that the control thread has decided on. */
void register_answered(struct pcscf *pcscf, struct register_query *query);

/* originating.c: 5.2.6.3 */
struct verdict originating_request(struct request *request);
struct verdict originating_response(struct response *response, struct flow *flow);

/* terminating.c: 5.2.6.4 */
struct verdict terminating_request(struct request *request);
struct verdict terminating_response(struct response *response, struct flow *flow);

/* trust.c: what may not cross the edge of the trust domain (4.4, 5.2.1) */
void trust_screen_from_phone(struct sip_edit *edit);
void trust_screen_to_phone(struct sip_edit *edit);

/* identity.c: 5.2.6.3.1 */
struct served_user {
    const struct identity *originator;
    const struct identity *alternative; /* or NULL */
};
struct served_user identity_choose(const struct sip_message *message,
                                   const struct profile *profile);
/* The identity that answers a request from the core: a view into the profile or `scratch`. */
struct text identity_called(const struct sip_message *message, const struct profile *profile,
                            struct builder *scratch);
void identity_assert(struct sip_edit *edit, struct text identity);

/* charging.c: 4.5.2, 4.5.4 */
void charging_add_vector(struct request *request);

/* verify.c: that a phone's response is true to its request (5.2.6.4.4) */
void verify_prepare(const struct request *request, struct transaction *transaction);
enum cause verify_vias(struct response *response);
enum cause verify_record_route(struct response *response, const struct sip_addresses *record_route,
                               unsigned own);

/* record_route.c */
bool method_makes_dialog(enum sip_method method);
bool method_refreshes_target(enum sip_method method);
/* Whether we add ourselves to this request's Record-Route. */
bool record_route_is_due(const struct sip_message *request);
void record_route_add(struct request *request, bool outbound);
/* The position of this flow's entry, searching from the top or the bottom; -1 if there is none. */
int record_route_find(const struct sip_addresses *record_route, const struct flow *flow,
                      bool from_top);

/* aim.c: where a request goes, and how its receiver reaches us */
struct own_uri uri_towards_phone(const struct proxy *proxy, const struct flow *flow);
void aim_at_phone(struct request *request);
void aim_at_core(struct request *request, const struct destination *hop);

/* nat.c: annex F.4, RFC 6223 and RFC 5626, for a phone that is behind NAT */
void nat_keep_one_contact(struct sip_edit *edit);
void nat_accept_keep_alives(struct response *response);

/* dialogs.c: 5.2.6.3.4, 5.2.6.4.4, 5.2.8.2 */

/* Whether a response to this transaction makes a dialog, or confirms one. */
bool response_makes_dialog(const struct response *response);
/* Keeps the dialog table in step with a response. `own` is our entry in `record_route`, or -1. */
enum cause dialogs_follow_response(struct response *response, struct flow *flow,
                                   const struct sip_addresses *record_route, int own);
/* Likewise with a request inside `dialog`. */
void dialogs_follow_request(struct request *request, struct dialog *dialog);
