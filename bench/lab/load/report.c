#include "lab/load/report.h"

#include <math.h>

#include <libxml/entities.h>

#include "lab/load/load.h"

enum { LEFT = 70, TOP = 15, WIDTH = 600, HEIGHT = 240, TICKS = 5 };

static double rate_of(const json_t *trial)
{
    return (double)count_at(trial, "rate");
}

static double median_of(const json_t *trial)
{
    return (double)count_at(json_object_get(trial, "latency_us"), "p50") / 1000;
}

static double tail_of(const json_t *trial)
{
    return (double)count_at(json_object_get(trial, "latency_us"), "p99") / 1000;
}

static double failures_of(const json_t *trial)
{
    double offered = (double)count_at(trial, "offered");
    return offered > 0 ? 100 * (1 - (double)count_at(trial, "completed") / offered) : 0;
}

struct series {
    const char *name;
    const char *colour;
    double (*value)(const json_t *trial);
};

struct plot {
    const char *title;
    bool is_logarithmic; /* from 0.01 to 1,000, or further */
    size_t count;
    struct series series[2]; /* the last is the highest */
};

static const struct plot plots[] = {
    {"Latency, ms",
     true,
     2,
     {{"median", "#1f6fb2", median_of}, {"99th percentile", "#d9730d", tail_of}}},
    {"Attempts that did not complete, %", false, 1, {{"of those offered", "#c0392b", failures_of}}},
};

/* A round number that no trial's value exceeds. */
static double top_of(const json_t *trials, double (*value)(const json_t *trial))
{
    double highest = 1;
    for (size_t i = 0; i < json_array_size(trials); i++)
        highest = fmax(highest, value(json_array_get(trials, i)));
    double step = pow(10, floor(log10(highest))) / 2;
    return ceil(highest / step) * step;
}

struct axis {
    bool is_logarithmic;
    double top;
    unsigned ticks;
};

static struct axis axis_of(const struct plot *plot, const json_t *trials)
{
    double top = top_of(trials, plot->series[plot->count - 1].value), power = ceil(log10(top));
    return plot->is_logarithmic ? (struct axis){true, pow(10, power), (unsigned)power + 2}
                                : (struct axis){false, top, TICKS};
}

static double height_of(struct axis axis, double value)
{
    double share = axis.is_logarithmic ? fmax(0, log10(value) + 2) / axis.ticks : value / axis.top;
    return TOP + HEIGHT * (1 - share);
}

static void draw_grid(FILE *file, struct axis axis, double top_rate)
{
    for (unsigned tick = 0; tick <= axis.ticks; tick++) {
        double value = axis.is_logarithmic ? pow(10, tick) / 100 : axis.top * tick / axis.ticks;
        double y = height_of(axis, value);
        fprintf(file,
                "<path d='M%d %.1fh%d' stroke='#ddd'/><text x='%d' y='%.1f' "
                "text-anchor='end'>%g</text>\n",
                LEFT, y, WIDTH, LEFT - 8, y + 4, value);
    }
    for (int tick = 0; tick <= TICKS; tick++)
        fprintf(file, "<text x='%d' y='%d' text-anchor='middle'>%.10g</text>\n",
                LEFT + WIDTH * tick / TICKS, TOP + HEIGHT + 20, top_rate * tick / TICKS);
    fprintf(file, "<text x='%d' y='%d' text-anchor='middle'>attempts a second</text>\n",
            LEFT + WIDTH / 2, TOP + HEIGHT + 40);
}

static void draw_plot(FILE *file, const struct plot *plot, const json_t *trials)
{
    struct axis axis = axis_of(plot, trials);
    double top_rate = top_of(trials, rate_of);
    fprintf(file, "<h2>%s</h2>\n<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 %d %d'>\n",
            plot->title, LEFT + WIDTH + 40, TOP + HEIGHT + 50);
    draw_grid(file, axis, top_rate);
    for (size_t number = 0; number < plot->count; number++) {
        const struct series *series = &plot->series[number];
        fprintf(file, "<g fill='%s'><text x='%d' y='%zu'>%s</text>\n", series->colour, LEFT + 10,
                TOP + 18 * (number + 1), series->name);
        for (size_t i = 0; i < json_array_size(trials); i++) {
            const json_t *trial = json_array_get(trials, i);
            if (!plot->is_logarithmic || series->value(trial) > 0)
                fprintf(file, "<circle cx='%.1f' cy='%.1f' r='4'/>\n",
                        LEFT + WIDTH * rate_of(trial) / top_rate,
                        height_of(axis, series->value(trial)));
        }
        fputs("</g>\n", file);
    }
    fputs("</svg>\n", file);
}

/* It may quote a response. NULL is written as nothing. */
static void write_escaped(FILE *file, const char *text)
{
    xmlChar *escaped = xmlEncodeSpecialChars(NULL, (const xmlChar *)text);
    if (escaped)
        fputs((const char *)escaped, file);
    xmlFree(escaped);
}

static void write_table(FILE *file, const json_t *trials)
{
    static const char *const counts[] = {"rate", "seconds", "offered", "completed", "deferred"};
    static const char *const remarks[] = {"limit", "first_failure"};
    fputs("<h2>Trials</h2>\n<table>\n<tr>", file);
    for (size_t column = 0; column < LENGTH_OF(counts); column++)
        fprintf(file, "<th>%s</th>", counts[column]);
    fputs("<th>p50, ms</th><th>p99, ms</th><th>limit</th><th>first failure</th></tr>\n", file);
    for (size_t i = 0; i < json_array_size(trials); i++) {
        const json_t *trial = json_array_get(trials, i);
        fputs("<tr>", file);
        for (size_t column = 0; column < LENGTH_OF(counts); column++)
            fprintf(file, "<td>%lld</td>", count_at(trial, counts[column]));
        fprintf(file, "<td>%.2f</td><td>%.2f</td>", median_of(trial), tail_of(trial));
        for (size_t column = 0; column < LENGTH_OF(remarks); column++) {
            fputs("<td>", file);
            write_escaped(file, json_string_value(json_object_get(trial, remarks[column])));
            fputs("</td>", file);
        }
        fputs("</tr>\n", file);
    }
    fputs("</table>\n", file);
}

void report_write(FILE *file, const struct lab_options *options, const json_t *search)
{
    const json_t *trials = json_object_get(search, "trials");
    fputs("<!DOCTYPE html>\n<html lang='en'><head><meta charset='utf-8'/>"
          "<title>imsedge-lab load</title><style>\n"
          "body { font: 15px sans-serif; max-width: 52em; margin: 2em auto }\n"
          "svg { font-size: 12px } table { border-collapse: collapse }\n"
          "td, th { padding: .2em .7em; text-align: right; border-bottom: 1px solid #ddd }\n"
          "</style></head><body>\n<h1>imsedge-lab load</h1>\n<p>",
          file);
    load_search_print_verdict(file, search);
    fputs("</p>\n<p>Version " IMSEDGE_VERSION ": <code>", file);
    for (char *const *word = options->command; *word; word++) {
        write_escaped(file, *word);
        fputc(' ', file);
    }
    fputs("</code></p>\n", file);
    for (size_t i = 0; i < LENGTH_OF(plots); i++)
        draw_plot(file, &plots[i], trials);
    write_table(file, trials);
    fputs("</body></html>\n", file);
}
