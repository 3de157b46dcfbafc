/* HTTP/2 on a link, by nghttp2, with whole messages in and out. */
#pragma once

#include <sys/queue.h>

#include <jansson.h>
#include <nghttp2/nghttp2.h>

#include "runtime/link.h"

enum { HTTP_BODY_LIMIT = 65536, HTTP_FIELD_SIZE = 512, HTTP_STREAM_LIMIT = 128 };

/* The fields that we read. One that is too long, or not visible ASCII, reads as empty. */
enum http_field {
    FIELD_STATUS,
    FIELD_METHOD,
    FIELD_PATH,
    FIELD_LOCATION,
    FIELD_TARGET,
    FIELD_RETRY_AFTER,
    FIELD_COUNT
};

/* A request and its response. The connection owns it. */
struct http_stream {
    LIST_ENTRY(http_stream) in_connection;
    int32_t id;
    uint32_t ticket; /* these three are the client's */
    uint32_t token;  /* the number of its access token */
    bool creates;
    bool is_too_large;
    bool is_whole;
    char *fields[FIELD_COUNT];
    struct builder received;
    char *outgoing;
    struct text unsent;
};

struct http2 {
    nghttp2_session *session; /* NULL while it is closed */
    struct link *link;
    /* A server gets each whole request. A client gets each stream at its end, with nghttp2's
     * error code. */
    void (*deliver)(struct http2 *connection, struct http_stream *stream, uint32_t error);
    bool is_client;
    bool has_settings;
    uint32_t stream_count;
    LIST_HEAD(, http_stream) streams;
};

struct http_header {
    const char *name;
    const char *value; /* NULL to leave it out */
};

/* Its fields up to `is_client` are set, but for the first. Closing is safe after a failure. */
bool http2_open(struct http2 *connection);
void http2_close(struct http2 *connection);

/* These return NULL, or why the connection must end. */
const char *http2_take(struct http2 *connection);
const char *http2_flush(struct http2 *connection);

/* PING and GOAWAY, which leave with the next flush. */
void http2_ping(struct http2 *connection);
void http2_leave(struct http2 *connection);

/* These take over `body`, which may be NULL. NULL if memory is short. */
struct http_stream *http2_request(struct http2 *connection, const struct http_header *headers,
                                  size_t count, json_t *body);
void http2_respond(struct http2 *connection, struct http_stream *stream, const char *status,
                   json_t *problem);

/* The same request with a body that is no JSON, which it copies. */
struct http_stream *http2_request_text(struct http2 *connection, const struct http_header *headers,
                                       size_t count, const char *body);

/* The body is the stream's `unsent`, which may be empty and must last as long as the stream. */
void http2_respond_with(struct http2 *connection, struct http_stream *stream,
                        const struct http_header *headers, size_t count);

struct text http_field(const struct http_stream *stream, enum http_field field);
/* A new reference; NULL unless the body is a JSON object. */
json_t *http_json(const struct http_stream *stream);
