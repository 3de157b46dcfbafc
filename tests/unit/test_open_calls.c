/* The parts of the CDR writer that need no node: its table and file, its clock, and peers' names.
 */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "cdr/open_calls_file.h"
#include "cdr/peer_names.h"
#include "unit.h"

enum { CALLS = 3000 };

static void add(struct open_calls *calls, uint64_t dialog)
{
    char longest[RECORD_TEXT_SIZE];
    struct entry entry = {.call.cdr.call = {.dialog = dialog, .answered = 1000}};
    memset(longest, (int)dialog, sizeof longest);
    memset(entry.call.cdr.from_peer, 'a', NAME_SIZE - 1);
    for (enum record_text which = 0; which < RECORD_TEXTS; which++)
        record_set_text(&entry.call.cdr.call, which, (struct text){longest, sizeof longest});
    entry.call.saved_dialog = (struct text){longest, dialog % sizeof longest};
    CU_ASSERT(open_calls_save(calls, &entry) != NULL);
}

static void file_stays_small_and_has_just_the_calls_that_are_up(void)
{
    static struct open_calls calls, loaded;
    static char changes[4 * ENTRY_LIMIT];
    char path[] = "/tmp/imsedge-unit-XXXXXX";
    bool is_up[CALLS] = {0}, is_torn = false;
    uint64_t seed = 3;
    CU_ASSERT_FATAL(mkdtemp(path) && open_calls_init(&calls) && open_calls_init(&loaded));
    struct open_calls_file file = {open(path, O_DIRECTORY | O_CLOEXEC), path, .descriptor = -1};
    CU_ASSERT_FATAL(open_calls_file_rewrite(&file, &calls));
    for (unsigned step = 0; step < 30000; step++) {
        uint32_t call = draw_below(&seed, CALLS);
        calls.changes = BUILDER_OVER(changes);
        if ((is_up[call] ^= true))
            add(&calls, call);
        else
            open_calls_remove(&calls, open_calls_find(&calls, call));
        CU_ASSERT_FATAL(open_calls_file_append(&file, builder_text(&calls.changes)));
        if (open_calls_file_is_bloated(&file, &calls))
            CU_ASSERT_FATAL(open_calls_file_rewrite(&file, &calls));
        CU_ASSERT_FATAL(lseek(file.descriptor, 0, SEEK_END) < 4 << 20);
    }

    CU_ASSERT(open_calls_file_load(&file, &loaded, &is_torn, &(struct failure){0}));
    const struct call_row *row;
    for (uint32_t index = 0; (row = open_calls_next(&loaded, &index));) {
        struct entry entry;
        open_calls_recall(row, &entry);
        const struct call_record *call = &entry.call.cdr.call;
        CU_ASSERT_FATAL(call->dialog < CALLS && is_up[call->dialog]);
        CU_ASSERT(call->used == sizeof call->texts &&
                  call->texts[call->used - 1] == (char)call->dialog);
        CU_ASSERT(entry.call.saved_dialog.length == call->dialog % RECORD_TEXT_SIZE);
        is_up[call->dialog] = false;
    }
    CU_ASSERT(!loaded.damaged && !is_torn && !memchr(is_up, true, sizeof is_up));
    open_calls_destroy(&calls);
    open_calls_destroy(&loaded);
    open_calls_file_close(&file);
    CU_ASSERT(unlinkat(file.directory, OPEN_CALLS_FILE, 0) == 0 && rmdir(path) == 0);
    close(file.directory);
}

static void steady_clock_trusts_the_calendar_only_across_boots_and_never_goes_back(void)
{
    const struct moment earlier = {.steady = 500, .calendar = 9000000, .uptime = 100, .boot = 1};
    const struct {
        struct moment now;
        uint64_t steady;
    } cases[] = {{{.calendar = 12607000, .uptime = 7100, .boot = 1}, 7500},
                 {{.calendar = 5407000, .uptime = 7100, .boot = 1}, 7500},
                 {{.calendar = 9007000, .uptime = 3000, .boot = 3}, 7500},
                 {{.calendar = 9007000, .uptime = 3000, .boot = 0}, 7500},
                 {{.calendar = 1000, .uptime = 3000, .boot = 3}, 500}};
    for (size_t i = 0; i < LENGTH_OF(cases); i++)
        CU_ASSERT_EQUAL(moment_steady_since(&earlier, &cases[i].now), cases[i].steady);
}

static void realm_has_the_name_that_it_had_when_the_call_began(void)
{
    static struct peer_names names;
    static struct border_peer peers[2] = {{.name = "stays"}};
    const struct ibcf_policy policy = {.peer_count = 2, .peers = peers};
    for (unsigned turn = 1; turn <= 100; turn++) {
        snprintf(peers[1].name, NAME_SIZE, "peer%u", turn);
        peer_names_take(&names, &policy, turn * UINT64_C(1000));
        peer_names_take(&names, &policy, turn * UINT64_C(1000) + 500); /* which retires it */
    }
    for (unsigned turn = 1; turn <= 100; turn++) {
        char name[NAME_SIZE];
        snprintf(name, sizeof name, "peer%u", turn);
        CU_ASSERT_STRING_EQUAL(
            peer_name_at(&names, REALM_FIRST_PEER + 1, turn * UINT64_C(1000) - 1), name);
        CU_ASSERT_STRING_EQUAL(
            peer_name_at(&names, REALM_FIRST_PEER + 1, turn * UINT64_C(1000) + 501), name);
        CU_ASSERT_STRING_EQUAL(peer_name_at(&names, REALM_FIRST_PEER, turn * UINT64_C(1000)),
                               "stays");
    }
    CU_ASSERT(!peer_name_at(&names, REALM_INSIDE, 5000)[0] && !peer_names_repair(&names));
    names.present[REALM_FIRST_PEER].peer.name[0] = 'S';
    CU_ASSERT(peer_names_repair(&names) == 1);
    CU_ASSERT_STRING_EQUAL(peer_name_at(&names, REALM_FIRST_PEER, 5000), "unknown");
}

SUITE(open_calls, TEST(file_stays_small_and_has_just_the_calls_that_are_up),
      TEST(steady_clock_trusts_the_calendar_only_across_boots_and_never_goes_back),
      TEST(realm_has_the_name_that_it_had_when_the_call_began));
