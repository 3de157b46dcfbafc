/* A session's record in the state store. The order of the fields here is the format.
 *
 * A registration's session goes on as it was. An answered call's stays as it was last granted,
 * until the call's next offer and answer or its end. Any other is ended.
 *
 * Layout 1 has no number. Layout 2, an answered call's, adds its number and the components that its
 * server holds. */
#include "qos/session.h"
#include "store/writer.h"

/* No connection has this number, so the owner's next review asks again. */
#define EARLIER_CONNECTION UINT32_MAX

enum { UNKNOWN_SERVER = 1 << SERVER_LIMIT, LAYOUT_WITH_COMPONENTS = 2 };

void session_mark(const struct session *session)
{
    store_writer_mark(session->backend->qos->writer, RECORD_SESSION, session->index);
}

/* A set of servers, by their addresses. Any that is configured no more has the bit UNKNOWN_SERVER.
 */
static unsigned serialize_servers(struct serializer *serializer, const struct backend *backend,
                                  unsigned servers)
{
    unsigned found = 0;
    for (; serialize_number(serializer, servers != 0, 1); servers &= servers - 1) {
        struct text name =
            text_of(servers ? backend->servers[__builtin_ctz(servers)].address->authority : "");
        serialize_text(serializer, &name);
        unsigned number = 0;
        while (number < backend->server_count &&
               !text_equal(name, text_of(backend->servers[number].address->authority)))
            number++;
        found |= number < backend->server_count ? 1U << number : UNKNOWN_SERVER;
    }
    return found;
}

/* Returns its holders. */
static unsigned serialize_session(struct serializer *serializer, struct qos *qos,
                                  struct session *session, struct text *location, bool *is_for_call)
{
    session->backend = &qos->backends[serialize_number(
        serializer, session->backend ? session->backend->kind : 0, QOS_BACKEND_COUNT - 1)];
    serialize_64(serializer, &session->name.serial);
    serialize_32(serializer, &session->name.index);
    serialize_bytes(serializer, &session->phone, sizeof session->phone);
    serialize_flag(serializer, &session->is_emergency);
    serialize_flag(serializer, is_for_call);
    serialize_32(serializer, &session->flow.index);
    serialize_32(serializer, &session->flow.generation);
    serialize_64(serializer, &session->call_key);
    serialize_time(serializer, &session->inherited_until);
    serialize_text(serializer, location);
    session->is_relayed = serialize_number(serializer, session->is_relayed, 1);
    unsigned home = serialize_servers(serializer, session->backend,
                                      (session->home_connection || session->location ? 1U : 0)
                                          << session->home);
    if (!serializer->out && home & (UNKNOWN_SERVER - 1)) {
        session->home = (uint8_t)__builtin_ctz(home);
        session->home_connection = EARLIER_CONNECTION;
    }
    return serialize_servers(serializer, session->backend, session->holders);
}

static void serialize_components(struct serializer *serializer, struct session *session)
{
    serializer->is_malformed |=
        serialize_number(serializer, LAYOUT_WITH_COMPONENTS, UINT8_MAX) != LAYOUT_WITH_COMPONENTS;
    uint64_t numbers =
        serialize_number(serializer, session_held(session), (UINT64_C(1) << COMPONENT_NUMBERS) - 1);
    for (; numbers; numbers &= numbers - 1) {
        struct held_component *held = &session->held[__builtin_ctzll(numbers)];
        serialize_8(serializer, &held->kind, MEDIA_OTHER - 1);
        serialize_8(serializer, &held->flow_count, FLOWS_PER_COMPONENT);
    }
}

bool session_write(struct qos *qos, uint32_t index, struct serializer *serializer)
{
    const struct session *session = pool_find(&qos->sessions, index);
    if (!session || !session->backend)
        return false;
    struct session saved = *session;
    struct text location = text_of(session->location ? session->location : "");
    bool is_for_call = session->call || session->inherited_until;
    if (!session->role && !session->inherited_until)
        saved.flow = (struct flow_id){0};
    serialize_session(serializer, qos, &saved, &location, &is_for_call);
    if (session->call_key)
        serialize_components(serializer, &saved);
    return session->holders || (session->role && !session->call);
}

struct session *session_read(struct qos *qos, uint32_t index, struct serializer *serializer)
{
    struct session read = {.index = index};
    struct text location = {0};
    bool is_for_call = false;
    unsigned holders = serialize_session(serializer, qos, &read, &location, &is_for_call);
    if (serializer->in.length)
        serialize_components(serializer, &read);
    /* The location is kept as a string. */
    serializer->is_malformed |=
        !serializer_is_done(serializer) || memchr(location.data, 0, location.length);
    if (serializer->is_malformed || read.backend->kind == QOS_NRF || !read.backend->server_count ||
        !pool_take_up_to(&qos->sessions, index))
        return NULL;
    if (is_for_call && !read.call_key) /* it was not answered, and its transaction is gone */
        read.flow = (struct flow_id){0};
    struct session *session = pool_at(&qos->sessions, index);
    *session = read;
    session_set_holders(session, holders & (UNKNOWN_SERVER - 1));
    if (holders & UNKNOWN_SERVER)
        count_cause(qos->counters, CAUSE_QOS_SESSION_ABANDONED, &session->phone);
    if (session->home_connection && !session_locate(session, location))
        session->home_connection = 0;
    return session;
}

void sessions_end_reading(struct qos *qos)
{
    for (uint32_t index = qos->sessions.highest; index; index--)
        if (!((struct session *)pool_at(&qos->sessions, index))->backend)
            pool_give(&qos->sessions, index);
}

/* One that has been granted is not asked for again, which spares the servers a storm. */
void session_resume(struct session *session, struct service *service)
{
    if (session->home_connection) {
        session->sent = service_share(service);
        session->granted = service_share(service);
        session_mark_held(session, true);
    }
    session_want(session, service, false);
}

void session_inherit(struct session *session, uint64_t until)
{
    struct qos *qos = session->backend->qos;
    if (!session->inherited_until)
        session->inherited_until = until;
    index_table_insert(&qos->old_calls, session->call_key >> 1, session->index);
    qos->inherited++;
    session->call_is_listed = true;
}

void session_stop_inheriting(struct session *session)
{
    struct qos *qos = session->backend->qos;
    if (session->call_is_listed) {
        index_table_remove(&qos->old_calls, session->call_key >> 1, session->index);
        qos->inherited--;
    }
    session->call_is_listed = false;
    session->inherited_until = 0;
}

void session_disown(struct session *session)
{
    if (session->owner)
        qos_end_adopted_session(session->owner);
    else
        session_end(&session);
}

static struct session *find_old_call(const struct qos *qos, uint64_t call_key, bool may_have_owner)
{
    if (!qos->inherited)
        return NULL;
    struct index_search search = index_table_search(&qos->old_calls, call_key >> 1);
    for (uint32_t index; (index = index_search_next(&search));) {
        struct session *session = pool_at(&qos->sessions, index);
        if (session->call_key == (call_key | 1) && (may_have_owner || !session->owner))
            return session;
    }
    return NULL;
}

struct session *session_of_old_call(const struct qos *qos, uint64_t call_key)
{
    return find_old_call(qos, call_key, false);
}

void sessions_end_old_call(struct qos *qos, uint64_t call_key)
{
    struct session *session = find_old_call(qos, call_key, true);
    if (session)
        session_disown(session);
}
