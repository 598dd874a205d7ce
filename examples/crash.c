/* A program that crashes, and writes crash.dmp as it does. It uses no C runtime,
 * so that crash.exe holds nothing but this file. */
#include "../testdata/src/dumper.h"

struct order {
    int items, total;
};

struct order *volatile current_order; /* never set */

static inline __attribute__((always_inline)) void add_to_total(struct order *order, int price) {
    order->total += price;
}

__declspec(noinline) int add_item(int price) {
    struct order *order = current_order;
    add_to_total(order, price);
    return ++order->items;
}

__declspec(noinline) int fill_basket(const int *prices, int count) {
    int items = 0;
    for (int i = 0; i < count; i++)
        items = add_item(prices[i]);
    return items;
}

__declspec(noinline) int check_out(void) {
    int prices[] = {250, 1200, 99};
    return fill_basket(prices, 3) == 3;
}

int main(void) {
    dump_on_crash("crash.dmp");
    ExitProcess(!check_out());
}
