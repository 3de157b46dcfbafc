/* "imsedge ctl why". */
#include <stdlib.h>

#include "cli/ctl.h"

enum { USUAL_LIMIT = 20 };

static bool has(const json_t *object, const char *name)
{
    return json_is_string(json_object_get(object, name));
}

static bool is_listed(const json_t *list, const json_t *value)
{
    for (size_t i = 0; i < json_array_size(list); i++)
        if (json_equal(json_array_get(list, i), value))
            return true;
    return false;
}

/* A phone that never got registered is known only from its attempts. What befell its packets is
 * under the address that those came from. Returns whether there is a new one. */
static bool learn_addresses(struct asking *asking, const json_t *incidents)
{
    size_t before = json_array_size(asking->aliases);
    for (size_t i = 0;
         i < json_array_size(incidents) && json_array_size(asking->aliases) < SELECTOR_LIMIT; i++) {
        const json_t *incident = json_array_get(incidents, i);
        json_t *phone = json_object_get(incident, "phone");
        if (json_is_string(phone) && !is_listed(asking->aliases, phone) &&
            (!has(incident, "method") || strcmp(string_in(incident, "method"), "REGISTER") == 0))
            json_array_append(asking->aliases, phone);
    }
    return json_array_size(asking->aliases) > before;
}

static int compare_times(const void *a, const void *b)
{
    return strcmp(string_in(*(json_t *const *)a, "time"), string_in(*(json_t *const *)b, "time"));
}

/* The latest ones, oldest first. */
static json_t *latest_of(const json_t *incidents, size_t limit)
{
    size_t count = json_array_size(incidents);
    json_t **sorted = calloc(count + 1, sizeof(json_t *)), *latest = json_array();
    if (!sorted)
        return latest;
    for (size_t i = 0; i < count; i++)
        sorted[i] = json_array_get(incidents, i);
    qsort(sorted, count, sizeof(json_t *), compare_times);
    for (size_t i = count > limit ? count - limit : 0; i < count; i++)
        json_array_append(latest, sorted[i]);
    free(sorted);
    return latest;
}

static void print_if_any(const json_t *incident, const char *name, const char *before)
{
    if (has(incident, name))
        printf("%s%s", before, string_in(incident, name));
}

static void print_incident(const json_t *incident)
{
    json_int_t status = number_in(incident, "status"), times = number_in(incident, "times");
    printf("\n%s  %s", string_in(incident, "time"),
           has(incident, "cause") ? string_in(incident, "cause") : "refused");
    if (status)
        printf(" %lld", status);
    print_if_any(incident, "detail", status ? " " : ": ");
    if (times > 1)
        printf(", %lld times", times);
    print_if_any(incident, "method", "\n  ");
    print_if_any(incident, "from", has(incident, "method") ? " from " : "\n  From ");
    print_if_any(incident, "to", " to ");
    print_if_any(incident, "call_id", ", Call-ID ");
    print_if_any(incident, "phone", "\n  Phone:       ");
    if (!json_equal(json_object_get(incident, "address"), json_object_get(incident, "phone")))
        print_if_any(incident, "address", "\n  Address:     ");
    print_if_any(incident, "peer", "\n  Peer:        ");
    printf("\n  What:        %s\n  Likely cure: %s\n", string_in(incident, "meaning"),
           string_in(incident, "cure"));
}

static void print_account(const json_t *registrations, const json_t *incidents)
{
    for (size_t i = 0; i < json_array_size(registrations); i++)
        printf("Registered from %s as %s.\n",
               string_in(json_array_get(registrations, i), "address"),
               string_in(json_array_get(registrations, i), "private_identity"));
    if (!json_array_size(registrations))
        puts("No phone is registered under that name or address.");
    for (size_t i = 0; i < json_array_size(incidents); i++)
        print_incident(json_array_get(incidents, i));
    if (!json_array_size(incidents))
        puts(json_array_size(registrations)
                 ? "Nothing has gone wrong for it lately."
                 : "Nothing has gone wrong for it lately. Until a phone has registered, we know it "
                   "only by its IMSI or its address.");
}

int ctl_why(struct asking *asking)
{
    json_t *registrations = node_collect(asking, "registrations", "registrations");
    json_t *incidents = registrations && node_find_aliases(asking)
                            ? node_collect(asking, "why", "incidents")
                            : NULL;
    if (incidents && learn_addresses(asking, incidents)) {
        json_decref(incidents);
        incidents = node_collect(asking, "why", "incidents");
    }
    json_t *latest =
        latest_of(incidents, asking->limit == UINT32_MAX ? USUAL_LIMIT : asking->limit);
    json_t *report = json_pack("{sI so}", "registrations",
                               (json_int_t)json_array_size(registrations), "incidents", latest);
    int status = incidents && report ? EXIT_SUCCESS : EXIT_FAILURE;
    if (!status && asking->as_json)
        print_json(report);
    else if (!status)
        print_account(registrations, latest);
    json_decref(report);
    json_decref(incidents);
    json_decref(registrations);
    return status;
}
