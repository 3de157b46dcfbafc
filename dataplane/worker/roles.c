#include "worker/roles.h"

#include "ibcf/calls.h"

bool roles_init(struct roles *roles, struct proxy *proxy, struct esp_engine *engine,
                struct border_commons *commons)
{
    roles->proxy = proxy;
    roles->engine = engine;
    if (!media_calls_init(&roles->media, proxy))
        return false;
    if (proxy->policy->pcscf.access && !pcscf_init(&roles->pcscf, proxy, &roles->media))
        return false;
    return !proxy->policy->ibcf.outside || ibcf_init(&roles->ibcf, proxy, &roles->media, commons);
}

void roles_destroy(struct roles *roles)
{
    ibcf_destroy(&roles->ibcf);
    pcscf_destroy(&roles->pcscf);
    media_calls_destroy(&roles->media);
}

void roles_turn(struct roles *roles)
{
    if (roles->pcscf.role.proxy)
        dialogs_expire(&roles->pcscf.dialogs);
    if (roles->ibcf.role.proxy)
        ibcf_turn(&roles->ibcf);
    media_calls_report(&roles->media);
}

/* The calls go on, so their bearers and their ports stay. */
void roles_stop(struct roles *roles)
{
    ibcf_stop(&roles->ibcf);
}

bool roles_flush(struct roles *roles)
{
    return cdr_flush(&roles->ibcf);
}
