#include "http/http2.h"

#include <stdlib.h>

enum { HEADER_LIMIT = 16, FRAME_ROOM = 32768, WINDOW = 1 << 24 };

static struct http_stream *stream_create(struct http2 *connection)
{
    struct http_stream *stream = calloc(1, sizeof *stream);
    if (stream) {
        LIST_INSERT_HEAD(&connection->streams, stream, in_connection);
        connection->stream_count++;
    }
    return stream;
}

static void stream_free(struct http2 *connection, struct http_stream *stream)
{
    LIST_REMOVE(stream, in_connection);
    connection->stream_count--;
    for (size_t field = 0; field < FIELD_COUNT; field++)
        free(stream->fields[field]);
    free(stream->received.data);
    free(stream->outgoing);
    free(stream);
}

struct text http_field(const struct http_stream *stream, enum http_field field)
{
    return text_of(stream->fields[field] ? stream->fields[field] : "");
}

json_t *http_json(const struct http_stream *stream)
{
    json_t *body = stream->received.length && !stream->is_too_large
                       ? json_loadb(stream->received.data, stream->received.length, 0, NULL)
                       : NULL;
    if (json_is_object(body))
        return body;
    json_decref(body);
    return NULL;
}

static int on_begin(nghttp2_session *session, const nghttp2_frame *frame, void *argument)
{
    struct http2 *connection = argument;
    if (connection->is_client || frame->headers.cat != NGHTTP2_HCAT_REQUEST)
        return 0;
    struct http_stream *stream = stream_create(connection);
    if (!stream)
        return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    stream->id = frame->hd.stream_id;
    return nghttp2_session_set_stream_user_data(session, stream->id, stream);
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                     size_t name_length, const uint8_t *value, size_t length, uint8_t flags,
                     void *argument)
{
    static const char *const names[FIELD_COUNT] = {
        ":status", ":method", ":path", "location", "3gpp-sbi-target-apiroot", "retry-after"};
    struct http_stream *stream = nghttp2_session_get_stream_user_data(session, frame->hd.stream_id);
    bool is_usable = stream && length < HTTP_FIELD_SIZE;
    (void)flags;
    (void)argument;
    for (size_t i = 0; is_usable && i < length; i++)
        is_usable = value[i] > ' ' && value[i] <= '~';
    for (size_t field = 0; is_usable && field < FIELD_COUNT; field++) {
        if (text_equal((struct text){(const char *)name, name_length}, text_of(names[field]))) {
            free(stream->fields[field]);
            stream->fields[field] = strndup((const char *)value, length);
        }
    }
    return 0;
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t id, const uint8_t *data,
                   size_t length, void *argument)
{
    struct http_stream *stream = nghttp2_session_get_stream_user_data(session, id);
    (void)flags;
    (void)argument;
    if (!stream || stream->is_too_large || !length)
        return 0;
    struct builder *body = &stream->received;
    char *larger = body->length + length <= HTTP_BODY_LIMIT
                       ? realloc(body->data, body->length + length)
                       : NULL;
    stream->is_too_large = !larger;
    if (larger) {
        body->data = larger;
        body->capacity = body->length + length;
        put_text(body, (struct text){(const char *)data, length});
    }
    return 0;
}

static int on_frame(nghttp2_session *session, const nghttp2_frame *frame, void *argument)
{
    struct http2 *connection = argument;
    struct http_stream *stream = nghttp2_session_get_stream_user_data(session, frame->hd.stream_id);
    connection->has_settings |= frame->hd.type == NGHTTP2_SETTINGS;
    if (!stream || (frame->hd.type != NGHTTP2_HEADERS && frame->hd.type != NGHTTP2_DATA) ||
        !(frame->hd.flags & NGHTTP2_FLAG_END_STREAM))
        return 0;
    stream->is_whole = true;
    if (!connection->is_client)
        connection->deliver(connection, stream, NGHTTP2_NO_ERROR);
    return 0;
}

static int on_close(nghttp2_session *session, int32_t id, uint32_t error, void *argument)
{
    struct http2 *connection = argument;
    struct http_stream *stream = nghttp2_session_get_stream_user_data(session, id);
    if (stream && connection->is_client)
        connection->deliver(connection, stream, error);
    if (stream)
        stream_free(connection, stream);
    return 0;
}

bool http2_open(struct http2 *connection)
{
    const nghttp2_settings_entry settings[] = {
        {NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, HTTP_STREAM_LIMIT},
        {NGHTTP2_SETTINGS_ENABLE_PUSH, 0}};
    nghttp2_session_callbacks *callbacks;
    LIST_INIT(&connection->streams);
    connection->has_settings = false;
    if (nghttp2_session_callbacks_new(&callbacks) != 0)
        return false;
    nghttp2_session_callbacks_set_on_begin_headers_callback(callbacks, on_begin);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_close);
    int error = (connection->is_client ? nghttp2_session_client_new : nghttp2_session_server_new)(
        &connection->session, callbacks, connection);
    nghttp2_session_callbacks_del(callbacks);
    if (error)
        connection->session = NULL;
    return !error &&
           nghttp2_submit_settings(connection->session, NGHTTP2_FLAG_NONE, settings,
                                   connection->is_client ? 2 : 1) == 0 &&
           nghttp2_session_set_local_window_size(connection->session, NGHTTP2_FLAG_NONE, 0,
                                                 WINDOW) == 0;
}

void http2_close(struct http2 *connection)
{
    nghttp2_session_del(connection->session);
    connection->session = NULL;
    for (struct http_stream *stream = LIST_FIRST(&connection->streams), *next; stream;
         stream = next) {
        next = LIST_NEXT(stream, in_connection);
        stream_free(connection, stream);
    }
}

const char *http2_take(struct http2 *connection)
{
    struct builder *input = &connection->link->input;
    ssize_t taken =
        nghttp2_session_mem_recv(connection->session, (const uint8_t *)input->data, input->length);
    input->length = 0;
    return taken < 0 ? nghttp2_strerror((int)taken) : NULL;
}

const char *http2_flush(struct http2 *connection)
{
    struct builder *output = &connection->link->output;
    while (link_unsent(connection->link) + FRAME_ROOM <= LINK_OUTPUT_SIZE) {
        const uint8_t *data;
        ssize_t length = nghttp2_session_mem_send(connection->session, &data);
        if (length < 0)
            return nghttp2_strerror((int)length);
        if (!length)
            break;
        put_text(output, (struct text){(const char *)data, (size_t)length});
    }
    if (nghttp2_session_want_read(connection->session) ||
        nghttp2_session_want_write(connection->session))
        return NULL;
    if (connection->has_settings)
        return "the HTTP/2 connection has ended";
    return connection->link->tls ? "it does not speak HTTP/2"
                                 : "it does not speak cleartext HTTP/2";
}

static ssize_t read_body(nghttp2_session *session, int32_t id, uint8_t *buffer, size_t size,
                         uint32_t *flags, nghttp2_data_source *source, void *argument)
{
    struct http_stream *stream = source->ptr;
    size_t length = size < stream->unsent.length ? size : stream->unsent.length;
    (void)session;
    (void)id;
    (void)argument;
    memcpy(buffer, stream->unsent.data, length);
    stream->unsent = text_skip(stream->unsent, length);
    if (!stream->unsent.length)
        *flags |= NGHTTP2_DATA_FLAG_EOF;
    return (ssize_t)length;
}

static bool set_body(struct http_stream *stream, json_t *body)
{
    stream->outgoing = body ? json_dumps(body, JSON_COMPACT) : NULL;
    stream->unsent = text_of(stream->outgoing ? stream->outgoing : "");
    json_decref(body);
    return !body || stream->outgoing;
}

/* nghttp2 copies the texts. */
static size_t convert(const struct http_header *headers, size_t count,
                      nghttp2_nv fields[HEADER_LIMIT])
{
    size_t used = 0;
    for (const struct http_header *one = headers; one < headers + count && used < HEADER_LIMIT;
         one++)
        if (one->value)
            fields[used++] =
                (nghttp2_nv){(uint8_t *)one->name, (uint8_t *)one->value, strlen(one->name),
                             strlen(one->value), NGHTTP2_NV_FLAG_NONE};
    return used;
}

/* Frees the stream if that fails. */
static struct http_stream *submit(struct http2 *connection, struct http_stream *stream,
                                  const struct http_header *headers, size_t count)
{
    nghttp2_nv fields[HEADER_LIMIT];
    nghttp2_data_provider provider = {{.ptr = stream}, read_body};
    stream->id =
        nghttp2_submit_request(connection->session, NULL, fields, convert(headers, count, fields),
                               stream->outgoing ? &provider : NULL, stream);
    if (stream->id > 0)
        return stream;
    stream_free(connection, stream);
    return NULL;
}

struct http_stream *http2_request(struct http2 *connection, const struct http_header *headers,
                                  size_t count, json_t *body)
{
    struct http_stream *stream = stream_create(connection);
    if (!stream) {
        json_decref(body);
        return NULL;
    }
    if (set_body(stream, body))
        return submit(connection, stream, headers, count);
    stream_free(connection, stream);
    return NULL;
}

struct http_stream *http2_request_text(struct http2 *connection, const struct http_header *headers,
                                       size_t count, const char *body)
{
    char *copy = strdup(body);
    struct http_stream *stream = copy ? stream_create(connection) : NULL;
    if (!stream) {
        free(copy);
        return NULL;
    }
    stream->unsent = text_of(stream->outgoing = copy);
    return submit(connection, stream, headers, count);
}

void http2_respond_with(struct http2 *connection, struct http_stream *stream,
                        const struct http_header *headers, size_t count)
{
    nghttp2_nv fields[HEADER_LIMIT];
    nghttp2_data_provider provider = {{.ptr = stream}, read_body};
    nghttp2_submit_response(connection->session, stream->id, fields,
                            convert(headers, count, fields),
                            stream->unsent.length ? &provider : NULL);
}

void http2_respond(struct http2 *connection, struct http_stream *stream, const char *status,
                   json_t *problem)
{
    set_body(stream, problem);
    const struct http_header headers[] = {
        {":status", status},
        {"content-type", stream->outgoing ? "application/problem+json" : NULL}};
    http2_respond_with(connection, stream, headers, LENGTH_OF(headers));
}

void http2_ping(struct http2 *connection)
{
    nghttp2_submit_ping(connection->session, NGHTTP2_FLAG_NONE, NULL);
}

void http2_leave(struct http2 *connection)
{
    nghttp2_session_terminate_session(connection->session, NGHTTP2_NO_ERROR);
}
