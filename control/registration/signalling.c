/* A registration's session with its policy server, for the signalling flows: TS 29.214 4.4.5, and
 * TS 24.229 5.2.2.1 and 5.2.8.1.2. What the server says is noted, and acted on when the
 * registration is next settled, as its worker's outbox has room then. */
#include "qos/session.h"
#include "registration/internal.h"

static struct registry *registry_of(const struct session *session)
{
    return ((const struct registration *)session->owner)->signalling.registry;
}

static void settle_soon(struct registry *registry, struct registration *registration)
{
    timer_start(&registry->wheel, &registration->timer, registry->now);
}

static void on_concluded(struct session *session, struct qos_verdict verdict)
{
    struct registration *registration = session->owner;
    struct signalling *signalling = &registration->signalling;
    if (!signalling->is_awaited)
        return;
    signalling->is_awaited = false;
    signalling->has_failed = verdict.cause;
    if (signalling->held)
        settle_soon(registry_of(session), registration);
    else if (verdict.cause)
        count_cause(registry_of(session)->counters, CAUSE_QOS_SIGNALLING_FAILED, &session->phone);
}

static void on_reported(struct session *session, const struct report *report)
{
    struct registration *registration = session->owner;
    struct signalling *signalling = &registration->signalling;
    struct registry *registry = registry_of(session);
    uint32_t own = report_component(SIGNALLING_COMPONENT);
    bool is_lost = (report->is_aborted && !report->has_moved_to_cs) || report->lost & own;
    if (is_lost || report->recovered & own ||
        (report->access_class && report->access_class != signalling->access_class))
        settle_soon(registry, registration);
    if (report->access_class)
        signalling->access_class = report->access_class;
    if (is_lost) {
        count_cause(registry->counters, CAUSE_SIGNALLING_BEARER_LOST, &session->phone);
        signalling->losses = signalling->losses % UINT8_MAX + 1;
        signalling->must_release = true;
    }
    signalling->is_lost = is_lost || (signalling->is_lost && !(report->recovered & own));
    if (report->is_aborted) {
        on_concluded(session, (struct qos_verdict){CAUSE_SIGNALLING_BEARER_LOST, 0, 0});
        session_end(&signalling->session);
    }
}

static const struct session_role role = {on_concluded, on_reported};

/* No policy server knows a phone by the address of its NAT. */
void signalling_choose(struct exchange *exchange, struct registration *registration)
{
    struct text access = sip_value(exchange->request, HEADER_P_ACCESS_NETWORK_INFO);
    if (!registration->association.behind_nat)
        registration->signalling.backend = (uint8_t)qos_choose(
            exchange->registry->qos->settings, &registration->phone.address, access);
}

static struct service *service_of(const struct registry *registry,
                                  const struct registration *registration)
{
    const struct interface_settings *interface =
        &registry->settings->interfaces[registration->interface];
    const struct sa_agreement *agreement = &registration->sets[SET_NEW].agreement;
    struct ip_address phone = registration->phone.address,
                      own = *settings_address_seen_by(registry->settings, registration->interface,
                                                      &phone);
    if (registration->mechanism == MECHANISM_IMS_AKA)
        return service_of_signalling(
            (struct flow_ends[]){{{phone, agreement->remote.port[PORT_CLIENT]},
                                  {own, agreement->local.port[PORT_SERVER]}},
                                 {{phone, agreement->remote.port[PORT_SERVER]},
                                  {own, agreement->local.port[PORT_CLIENT]}}},
            2);
    uint32_t port = registration->association.transport == TRANSPORT_TLS ? interface->tls.port
                                                                         : interface->sip_port;
    return service_of_signalling(&(struct flow_ends){{phone, 0}, {own, (uint16_t)port}}, 1);
}

void signalling_follow_acceptance(struct exchange *exchange, struct registration *registration)
{
    struct registry *registry = exchange->registry;
    const struct qos_settings *settings = registry->qos->settings;
    struct signalling *signalling = &registration->signalling;
    signalling->registry = registry;
    signalling->is_lost = false;
    if (!signalling->backend || settings->signalling == SIGNALLING_OFF || !registration->bindings)
        return;
    bool is_emergency = !binding_ordinary(registration);
    if (!signalling->session)
        signalling->session = session_create(registry->qos, signalling->backend,
                                             &(struct session){.role = &role,
                                                               .owner = registration,
                                                               .flow = registration->id,
                                                               .phone = registration->phone.address,
                                                               .is_emergency = is_emergency});
    /* Only a first one is held up: an outage must not cost the registered phones their service. */
    if (settings->signalling == SIGNALLING_REQUIRED && exchange->is_first_binding &&
        !is_emergency && !signalling->held) {
        signalling->held = exchange->query;
        signalling->held_until = registry->now + settings->timeout;
        exchange->is_held = true;
    }
    struct service *service = signalling->session ? service_of(registry, registration) : NULL;
    signalling->is_awaited = service;
    signalling->has_failed = !service;
    if (service) {
        session_review(signalling->session);
        session_want(signalling->session, service, signalling->held);
    } else {
        count_cause(registry->counters, CAUSE_QOS_SESSIONS_FULL, &registration->phone.address);
    }
}

bool signalling_adopt(struct registry *registry, struct session *session)
{
    struct registration *registration = registration_find(registry, session->flow);
    if (!registration || !registration->bindings || registration->signalling.session ||
        registry->qos->settings->signalling == SIGNALLING_OFF)
        return false;
    struct service *service = service_of(registry, registration);
    if (!service)
        return false;
    registration->signalling.session = session;
    session->role = &role;
    session->owner = registration;
    session_resume(session, service);
    return true;
}

bool signalling_must_refuse(const struct registry *registry,
                            const struct registration *registration)
{
    const struct signalling *signalling = &registration->signalling;
    return signalling->held && (signalling->is_awaited ? signalling->held_until <= registry->now
                                                       : signalling->has_failed);
}

uint64_t signalling_settle(struct registry *registry, struct registration *registration)
{
    struct signalling *signalling = &registration->signalling;
    struct outbox *outbox = outbox_for(registry, registration->shard);
    if (signalling->must_release)
        outbox_send(outbox, &(struct command){.kind = COMMAND_RELEASE,
                                              .flow = registration->id,
                                              .reason = CAUSE_SIGNALLING_BEARER_LOST});
    signalling->must_release = false;
    if (!registration->bindings) {
        session_end(&signalling->session);
        signalling->is_awaited = false;
    }
    if (signalling->held && !signalling->is_awaited) {
        signalling->held->cause = registration->bindings ? CAUSE_NONE : CAUSE_QOS_SIGNALLING_FAILED;
        held_answer(registry, signalling->held, true);
        signalling->held = NULL;
    }
    return signalling->held ? signalling->held_until : UINT64_MAX;
}
