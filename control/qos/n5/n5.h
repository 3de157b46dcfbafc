/* N5 (Npcf_PolicyAuthorization, TS 29.514) to a PCF, directly or through an SCP (TS 29.500 6.10).
 */
#pragma once

#include "http/http2.h"
#include "qos/outcome.h"

/* client.c */
extern const struct protocol n5_protocol;

/* context.c: the body that creates or updates the session. NULL if memory is short. */
json_t *n5_context(const struct server *server, const struct session *session);

/* events.c: any of these may be given NULL, or JSON of another shape. */
void n5_read_events(const json_t *notification, struct report *report);
void n5_read_acceptable(const json_t *acceptable, struct outcome *outcome);
/* Empty unless the member is a string. */
struct text n5_text(const json_t *object, const char *name);

/* callbacks.c: the server that a PCF notifies. */
struct callbacks *n5_callbacks_open(struct qos *qos, struct failure *failure);
/* Takes NULL too. */
void n5_callbacks_close(struct callbacks *callbacks);
json_t *n5_notify_uri(const struct server *server, const struct session *session);

/* trace.c. A response has no method, and its status as `target`. */
void n5_trace(const struct server *server, bool is_outgoing, struct text method, struct text target,
              struct text body);

/* A protocol's `probe` and `leave`, for a server whose own state starts with a struct http2. */
void n5_probe(struct server *server);
void n5_leave(struct server *server);
