/* The file of the calls that are up, against a plain list. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cdr/open_calls.h"
#include "unit.h"

enum { CALLS = 500, ANSWERED = 1000 };

static struct open_calls calls;
static char path[32];
static int directory;

static void load(void)
{
    memset(&calls, 0, sizeof calls);
    calls.directory = directory;
    calls.directory_path = path;
    CU_ASSERT_FATAL(open_calls_load(&calls, CALLS, &(struct failure){0}));
}

static void begin(void)
{
    strcpy(path, "/tmp/imsedge-unit-XXXXXX");
    CU_ASSERT_FATAL(mkdtemp(path) && (directory = open(path, O_DIRECTORY | O_CLOEXEC)) >= 0);
    load();
    open_calls_sync(&calls);
}

static void crash(void)
{
    open_calls_destroy(&calls);
    load();
}

static void end(void)
{
    open_calls_destroy(&calls);
    CU_ASSERT(unlinkat(directory, "open-calls", 0) == 0 && rmdir(path) == 0);
    close(directory);
}

static void add(uint64_t dialog, uint64_t resumed)
{
    char longest[RECORD_TEXT_SIZE];
    struct cdr cdr = {.resumed = resumed, .call = {.dialog = dialog, .answered = ANSWERED}};
    memset(longest, (int)dialog, sizeof longest);
    memset(cdr.from_peer, 'a', NAME_SIZE - 1);
    memset(cdr.to_peer, 'b', NAME_SIZE - 1);
    for (enum record_text which = 0; which < RECORD_TEXTS; which++)
        record_set_text(&cdr.call, which, (struct text){longest, sizeof longest});
    open_calls_add(&calls, &cdr);
}

static void file_stays_small_and_has_just_the_calls_that_are_up(void)
{
    bool is_up[CALLS] = {0};
    uint64_t seed = 3, time = ANSWERED;
    struct stat status;
    struct cdr cdr;
    begin();
    for (unsigned step = 1; step <= 20100; step++) {
        uint32_t call = draw_below(&seed, CALLS);
        if ((is_up[call] ^= true))
            add(call, 0);
        else
            open_calls_remove(&calls, call);
        if (!open_calls_have_room(&calls))
            open_calls_write(&calls);
        if (step % 1000)
            continue;
        open_calls_tick(&calls, ++time);
        open_calls_sync(&calls);
        CU_ASSERT(fstatat(directory, "open-calls", &status, 0) == 0 && status.st_size < 2 << 20);
    }
    open_calls_write(&calls);
    crash();
    while (open_calls_next_unrecorded(&calls, &cdr)) {
        CU_ASSERT_FATAL(cdr.call.dialog < CALLS && is_up[cdr.call.dialog]);
        CU_ASSERT(cdr.call.ended == time && cdr.call.used == sizeof cdr.call.texts &&
                  cdr.call.texts[cdr.call.used - 1] == (char)cdr.call.dialog);
        is_up[cdr.call.dialog] = false;
    }
    CU_ASSERT(!calls.damaged && !memchr(is_up, true, sizeof is_up));
    end();
}

static void crash_during_recovery_keeps_the_time_of_the_first(void)
{
    struct cdr cdr;
    begin();
    add(1, 0);
    open_calls_tick(&calls, 5000);
    open_calls_write(&calls);
    crash();
    open_calls_tick(&calls, 9000);
    open_calls_sync(&calls);
    crash();
    CU_ASSERT(open_calls_next_unrecorded(&calls, &cdr) && cdr.call.ended == 5000);
    end();
}

static void only_a_call_of_an_earlier_run_is_taken_and_only_until_it_is_forgotten(void)
{
    struct cdr cdr;
    begin();
    add(1, 0);
    add(2, 4999);
    add(3, 5000);
    open_calls_forget_before(&calls, 5000);
    CU_ASSERT(!open_calls_take_inherited(&calls, 1, &cdr) && pool_used(&calls.pool) == 2);
    CU_ASSERT(!open_calls_take_inherited(&calls, 2, &cdr));
    CU_ASSERT(open_calls_take_inherited(&calls, 3, &cdr) && cdr.resumed == 5000);
    CU_ASSERT(!open_calls_take_inherited(&calls, 3, &cdr));
    end();
}

static void calls_of_an_earlier_run_alone_cause_no_writing(void)
{
    begin();
    add(1, 0);
    add(1, 5000);
    add(2, 0);
    open_calls_remove(&calls, 2);
    open_calls_sync(&calls);
    size_t size = calls.file_size;
    open_calls_tick(&calls, 6000);
    open_calls_write(&calls);
    CU_ASSERT(calls.file_size == size && !calls.is_unsynced);
    end();
}

SUITE(open_calls, TEST(file_stays_small_and_has_just_the_calls_that_are_up),
      TEST(crash_during_recovery_keeps_the_time_of_the_first),
      TEST(only_a_call_of_an_earlier_run_is_taken_and_only_until_it_is_forgotten),
      TEST(calls_of_an_earlier_run_alone_cause_no_writing));
