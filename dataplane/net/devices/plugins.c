#include "net/devices/plugins.h"

#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <rte_config.h>

#include "net/devices/environment.h"

/* Free the result with globfree. */
static glob_t list_files(const char *plugin)
{
    char pattern[PATH_MAX];
    glob_t files = {0};
    snprintf(pattern, sizeof pattern, "%s/librte_%s.so.*.*", RTE_EAL_PMD_PATH, plugin);
    glob(pattern, 0, NULL, &files);
    return files;
}

bool plugins_check(const char *plugin, struct failure *failure)
{
    glob_t files = list_files(plugin);
    bool is_there = files.gl_pathc;
    globfree(&files);

    char package[DRIVER_NAME_SIZE];
    snprintf(package, sizeof package, "%s", plugin);
    for (char *at = package; (at = strchr(at, '_'));)
        *at = '-';
    return is_there || fail(failure, "DPDK's driver is missing. Install librte-%s%d", package,
                            environment_abi());
}

/* Each driver in a file has a string for dpdk-pmdinfo.py, of the form
 * PMD_INFO_STRING= {"name": "net_ice", ... "pci_ids": [[32902, 5522, 65535, 65535], ...]} */
static bool find_in(struct text file, const char *identity, char name[DRIVER_NAME_SIZE])
{
    const struct text mark = TEXT("PMD_INFO_STRING= {\"name\": \"");
    const char *found;
    while ((found = memmem(file.data, file.length, mark.data, mark.length))) {
        file = text_between(found + mark.length, text_end(file));
        struct text description = text_split(&file, '\0');
        if (memmem(description.data, description.length, identity, strlen(identity))) {
            struct text driver = text_split(&description, '"');
            snprintf(name, DRIVER_NAME_SIZE, "%.*s", TEXT_ARGUMENTS(driver));
            return true;
        }
    }
    return false;
}

static bool find_in_file(const char *path, const char *identity, char name[DRIVER_NAME_SIZE])
{
    struct stat about;
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    size_t size = fstat(file, &about) == 0 ? (size_t)about.st_size : 0;
    void *bytes = mmap(NULL, size, PROT_READ, MAP_PRIVATE, file, 0);
    close(file);
    if (bytes == MAP_FAILED)
        return false;
    bool is_found = find_in((struct text){bytes, size}, identity, name);
    munmap(bytes, size);
    return is_found;
}

bool plugins_find_driver(long vendor, long device, char name[DRIVER_NAME_SIZE])
{
    char identity[64];
    snprintf(identity, sizeof identity, "[%ld, %ld,", vendor, device);
    glob_t files = list_files("net_*");
    bool is_found = false;
    for (size_t i = 0; !is_found && i < files.gl_pathc; i++)
        is_found = find_in_file(files.gl_pathv[i], identity, name);
    globfree(&files);
    return is_found;
}
