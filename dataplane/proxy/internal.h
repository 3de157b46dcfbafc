/* What the files of the proxy core ask of each other. Not for roles. */
#pragma once

#include "proxy/observe/failure_log.h"

/* request.c */
uint64_t request_key(const struct proxy *proxy, const struct sip_message *message,
                     const struct origin *origin);
/* The caller sets the key and the role. */
void request_init(struct request *request, struct proxy *proxy, const struct sip_message *message,
                  const struct origin *origin);
/* Returns the worker that the request belongs to, having handled it if that is this one. */
unsigned request_receive(struct request *request);
void request_conclude(struct request *request, struct verdict verdict);

/* forward.c */
enum cause request_forward(struct request *request);
/* Likewise one of ours, which has its transaction. */
enum cause request_send_local(struct request *request);
/* Adds our Via to the edits, settles the transport, and writes the result. */
enum cause request_write(struct request *request, struct branch_id id, struct outgoing *outgoing);
/* Stores what was written and where it goes, or abandons it. */
enum cause request_keep(const struct request *request, struct branch *branch,
                        struct outgoing *outgoing);

/* routing/attempts.c. `client` is the object that has the branch. */
void routing_write_route(struct request *request);
/* Keeps the candidates after the first. If `hops` is NULL or awaits a name it keeps `routing`, and
 * the caller goes on with routing_resume. False if memory is short. */
bool routing_keep(struct proxy *proxy, struct branch *branch, const struct routing *routing,
                  const struct candidate_hops *hops);
/* Sends the stored request by the routing that was kept, or parks it until a name is known. */
void routing_resume(struct proxy *proxy, struct transaction *client);
/* Sends the stored request to the first candidate. */
void routing_start(struct proxy *proxy, struct transaction *client,
                   const struct candidate_hops *hops);
static inline bool routing_has_next(const struct transaction *client)
{
    return client->branch.hops.first && !client->branch.is_cancelled;
}
/* Sends it to the next. */
void routing_attempt_next(struct proxy *proxy, struct transaction *client);
/* Likewise after its hop's failure response, if there is a next. */
bool routing_fail_over(struct proxy *proxy, struct transaction *client,
                       const struct sip_message *failure);

/* transaction/local.c: there is a final response, or else a cause. */
void local_conclude(struct proxy *proxy, struct transaction *transaction,
                    const struct sip_message *response, enum cause cause);
void proxy_return_local_requests(struct proxy *proxy);

/* transaction/fork.c */

/* The transaction that a branch's responses are for. */
static inline struct transaction *transaction_of_client(const struct proxy *proxy,
                                                        struct transaction *client)
{
    return client->parent ? transaction_at(&proxy->transactions, client->parent) : client;
}
/* Whether they are for nobody upstream. */
static inline bool client_is_local(const struct transaction *client)
{
    return client->is_local && !client->parent;
}
/* Its hop has failed an INVITE so, or with NULL has been silent, and we go on without it. The
 * branch stays as it is, to be written over. */
void fork_leave_hop(struct proxy *proxy, struct transaction *client,
                    const struct sip_message *failure);
/* Runs the role's rules on the kept request, for a further branch. */
void fork_add_branch(struct proxy *proxy, struct transaction *transaction);
/* A branch of a transaction that may fork has failed. `outgoing` is the response that it would send
 * upstream, with `status`; or NULL. */
void fork_take_failure(struct proxy *proxy, struct transaction *client,
                       const struct branch_failure *failure, unsigned status,
                       struct outgoing *outgoing);
/* Cancels every branch that is open; see client_cancel. */
void fork_cancel(struct proxy *proxy, struct transaction *transaction,
                 const struct sip_message *cancel, struct text reason);
bool fork_has_open_child(const struct proxy *proxy, const struct transaction *transaction);
/* Another branch has a 2xx, so the inline one has to go on by itself. */
void fork_make_way(struct proxy *proxy, struct transaction *transaction);
/* The transaction has its final response, so its detached branches are cancelled. */
void fork_close(struct proxy *proxy, struct transaction *transaction);

/* options.c: the verdict on an OPTIONS for the node itself. */
struct verdict options_answer(struct request *request);

/* keep_alive.c: false if what did not parse is no keep-alive either. */
bool keep_alive_receive(struct proxy *proxy, const struct arrival *arrival);

/* Overwrites the three letters in a Via of ours. */
static inline void via_name_transport(char *name, enum transport_kind transport)
{
    for (size_t i = 0; i < strlen("UDP"); i++)
        name[i] = (char)(transport_names[transport][i] & ~0x20);
}

/* response.c */
void response_receive(struct proxy *proxy, const struct sip_message *message,
                      const struct origin *origin, struct branch_id id);
/* Deals with a response that goes no further, and then returns false. */
bool response_is_for_role(struct proxy *proxy, struct transaction *client,
                          const struct sip_message *message);
void response_init(struct response *response, struct proxy *proxy, struct transaction *client,
                   const struct sip_message *message);
void response_conclude(struct response *response, struct verdict verdict);

static inline struct transaction *response_client(const struct response *response)
{
    return CONTAINER_OF(response->branch, struct transaction, branch);
}

/* answer.c: responses of our own. */
void answer_request(struct request *request, unsigned status, struct text phrase);
void answer_refusal(struct request *request, enum cause cause);
/* Fails a branch that was written. `replaced` is its hop's failure response, or NULL. */
void answer_failure(struct proxy *proxy, struct transaction *client, enum cause cause,
                    const struct sip_message *replaced);
/* Whether this ACK is for a refusal of this node's that left no transaction. */
bool answer_is_acknowledged_by(const struct request *ack);
/* Whether this is the ACK for a refusal by admission.c, which any worker may absorb unchecked. */
bool answer_to_excess_is_acknowledged_by(const struct proxy *proxy,
                                         const struct sip_message *message);

/* transaction/server.c: the upstream half of a transaction. */
void server_respond(struct proxy *proxy, struct transaction *transaction, unsigned status,
                    struct outgoing *outgoing, struct sip_edit *source);
/* Moves on as if a final response had been sent. */
void server_finish(struct proxy *proxy, struct transaction *transaction, unsigned status);
/* A branch has failed. `outgoing` is the response for upstream, with `status`; or NULL for none.
 * `source` is as for server_respond. */
void server_take_failure(struct proxy *proxy, struct transaction *client,
                         const struct branch_failure *failure, unsigned status,
                         struct outgoing *outgoing, struct sip_edit *source);
void server_absorb(struct request *request, struct transaction *transaction);
/* Likewise for one that is completed.h's. False if the request has none there. */
bool server_absorb_completed(struct request *request);
void server_timer(struct proxy *proxy, struct transaction *transaction);

/* transaction/client.c: a branch. */
/* Sends the request, which has been stored. */
void client_start(struct proxy *proxy, struct transaction *client, struct outgoing *outgoing);
/* Sends it once more, with its timers as new: an earlier run has had no response. */
void client_restart(struct proxy *proxy, struct transaction *client);
void client_provisional(struct proxy *proxy, struct transaction *client, unsigned status);
void client_give_up(struct proxy *proxy, struct transaction *client, enum cause cause);
/* `cancel` is the CANCEL that came from upstream, or NULL; `reason` is header lines of ours. */
void client_cancel(struct proxy *proxy, struct transaction *client,
                   const struct sip_message *cancel, struct text reason);
/* Leaves the INVITE stored, for another hop. */
void client_acknowledge_once(struct proxy *proxy, struct transaction *client,
                             const struct sip_message *failure);
void client_acknowledge(struct proxy *proxy, struct transaction *client,
                        const struct sip_message *failure);
void client_timer(struct proxy *proxy, struct transaction *client);

/* transaction/schedule.c: a transaction's one timer. */

/* Runs out after `duration`, and fires before that at T1, 2*T1, ... if there is a `hop`
 * and it is over UDP. */
void schedule_start(struct proxy *proxy, struct transaction *transaction, uint32_t duration,
                    const struct hop *hop);
/* Likewise, but it first fires after `interval`, unless that is 0. */
void schedule_start_with(struct proxy *proxy, struct transaction *transaction, uint32_t duration,
                         uint32_t interval);
bool schedule_has_run_out(const struct proxy *proxy, const struct transaction *transaction);
enum backoff { BACKOFF_DOUBLE, BACKOFF_UP_TO_T2, BACKOFF_T2 };
/* Sends the stored message again, and sets the next time. */
void schedule_retransmit(struct proxy *proxy, struct transaction *transaction,
                         struct stored message, const struct hop *hop, enum backoff backoff);
