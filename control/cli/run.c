/* "imsedge run": a node, with its admin socket and its HTTP port on the same loop. */
#include <stdlib.h>

#include "admin/http.h"
#include "admin/server.h"
#include "cli/cli.h"
#include "runtime/log_output.h"

/* The operator is heard from before the workers start, since a standby may wait there for days. */
static bool run_node(struct config *config, struct upgrade *upgrade, struct failure *failure)
{
    struct node *node = node_create(config, upgrade, failure);
    if (!node)
        return false;

    struct http *http = NULL;
    struct admin *admin = NULL;
    if (node_open(node) && http_start(&http, node, failure))
        admin = admin_start(node, failure);
    bool has_started = admin && node_start(node);
    if (has_started)
        node_serve(node);

    admin_stop(admin);
    if (has_started)
        node_leave(node);
    http_stop(http);
    bool is_orderly = node_destroy(node);
    admin_destroy(admin);
    return is_orderly;
}

int cli_run(const struct invocation *invocation)
{
    struct config *config = invocation->config;
    struct failure failure;
    struct upgrade upgrade;
    upgrade_init(&upgrade);
    log_configure(config->log);
    for (unsigned i = 0; i < config->warning_count; i++)
        log_line(LOG_LEVEL_WARNING, "%s", config->warnings[i].message);
    bool is_orderly = run_node(config, &upgrade, &failure);
    upgrade_release_signals(&upgrade);
    if (is_orderly && upgrade_is_asked(&upgrade)) {
        log_output_stop();
        upgrade_execute(&upgrade, invocation->options[OPTION_CONFIG], &failure);
        is_orderly = false;
    }
    if (!is_orderly) {
        log_line(LOG_LEVEL_ERROR, "%s", failure.message);
        upgrade_conclude(&upgrade, failure.message);
        upgrade_call_off(&upgrade, failure.message);
    }
    log_output_stop();
    return is_orderly ? EXIT_SUCCESS : EXIT_FAILURE;
}
