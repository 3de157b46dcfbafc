/* What the files of the proxy core ask of each other. Not for roles. */
#pragma once

#include "proxy/observe/failure_log.h"

/* request.c */
uint64_t request_key(const struct proxy *proxy, const struct sip_message *message,
                     const struct origin *origin);
/* The caller sets the key. */
void request_init(struct request *request, struct proxy *proxy, const struct sip_message *message,
                  const struct origin *origin);
/* Returns the worker that the request belongs to, having handled it if that is this one. */
unsigned request_receive(struct request *request);

/* forward.c */
enum cause request_forward(struct request *request);
/* Adds our Via to the edits, settles the transport, and writes the result. */
enum cause request_write(struct request *request, struct branch branch, struct outgoing *outgoing);
/* Stores what was written and where it goes, or abandons it. */
enum cause request_keep(const struct request *request, struct transaction *transaction,
                        struct outgoing *outgoing);

/* routing.c */
void routing_write_route(struct request *request);
/* Keeps the rest of the hops, or makes the transaction wait. False if memory is short. */
bool routing_keep(struct proxy *proxy, struct transaction *transaction,
                  const struct routing *routing, const struct candidate_hops *hops);
/* Sends the stored request to the first candidate. */
void routing_start(struct proxy *proxy, struct transaction *transaction,
                   const struct candidate_hops *hops);

/* own.c: there is a final response, or else a cause. */
void own_conclude(struct proxy *proxy, struct transaction *transaction,
                  const struct sip_message *response, enum cause cause);
void proxy_return_local_requests(struct proxy *proxy);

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
                      const struct origin *origin, struct branch branch);

/* For one that has been held. */
void response_replay(struct proxy *proxy, const struct sip_message *message);

/* answer.c: responses of our own. */
/* Once, to an INVITE. */
void answer_trying(struct request *request, struct transaction *transaction);
void answer_request(struct request *request, unsigned status, struct text phrase);
void answer_refusal(struct request *request, enum cause cause);
/* Gives a transaction that was sent on a final response of ours. */
void answer_failure(struct proxy *proxy, struct transaction *transaction, enum cause cause);
/* Whether this ACK is for a refusal that left no transaction. */
bool answer_is_acknowledged_by(const struct request *ack);
/* Whether this is the ACK for a refusal by admission.c, which any worker may absorb unchecked. */
bool answer_to_excess_is_acknowledged_by(const struct sip_message *message);

/* server.c: the upstream half of a transaction. */
void server_respond(struct proxy *proxy, struct transaction *transaction, unsigned status,
                    struct outgoing *outgoing, struct sip_edit *source);
/* Moves on as if a final response had been sent. */
void server_finish(struct proxy *proxy, struct transaction *transaction, unsigned status);
void server_absorb(struct request *request, struct transaction *transaction);
void server_timer(struct proxy *proxy, struct transaction *transaction);

/* client.c: the downstream half. */
/* Sends the request, which has been stored. */
void client_start(struct proxy *proxy, struct transaction *transaction, struct outgoing *outgoing);
void client_provisional(struct proxy *proxy, struct transaction *transaction, unsigned status);
void client_give_up(struct proxy *proxy, struct transaction *transaction, enum cause cause);
/* `cancel` is the CANCEL that came from upstream, or NULL; `reason` is header lines of ours. */
void client_cancel(struct proxy *proxy, struct transaction *transaction,
                   const struct sip_message *cancel, struct text reason);
/* Leaves the INVITE stored, for another hop. */
void client_acknowledge_once(struct proxy *proxy, struct transaction *transaction,
                             const struct sip_message *failure);
void client_acknowledge(struct proxy *proxy, struct transaction *transaction,
                        const struct sip_message *failure);
void client_timer(struct proxy *proxy, struct transaction *transaction);

/* schedule.c: a transaction's one timer. */

/* Runs out after `duration`, and fires before that at T1, 2*T1, ... if there is a `hop`
 * and it is over UDP. */
void schedule_start(struct proxy *proxy, struct transaction *transaction, uint32_t duration,
                    const struct hop *hop);
bool schedule_has_run_out(const struct proxy *proxy, const struct transaction *transaction);
enum backoff { BACKOFF_DOUBLE, BACKOFF_UP_TO_T2, BACKOFF_T2 };
/* Sends the stored message again, and sets the next time. */
void schedule_retransmit(struct proxy *proxy, struct transaction *transaction,
                         struct stored message, const struct hop *hop, enum backoff backoff);

static inline bool transaction_is_pending(const struct transaction *transaction)
{
    return transaction->state >= TRANSACTION_CALLING &&
           transaction->state <= TRANSACTION_CANCELLING;
}
