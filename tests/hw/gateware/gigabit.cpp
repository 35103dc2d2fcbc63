// Runs the board's three clocks, and joins its GMII to a socket with a datagram for each frame.
// What the board sends ends with the Ethernet clock of its start. It stops when its input closes.
//
// Arguments: the socket, the die's clock in MHz, and the host's delay in Ethernet clocks.
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <deque>
#include <vector>

#include "Vboard.h"

constexpr int TICKS_PER_US = 6000, GAP_CLOCKS = 12, RESET_CLOCKS = 100, SLICE_CLOCKS = 256;

struct Clock {
    CData &pin;
    uint64_t half_ticks, next_tick = 0;
};

struct Wire {
    int port;
    uint64_t delay_clocks, now = 0, free_from = 0, began = 0;
    std::deque<std::pair<uint64_t, uint8_t>> inward;
    std::vector<uint8_t> outward;

    void listen() {
        uint8_t frame[2048];
        for (ssize_t size; (size = read(port, frame, sizeof frame)) > 0; free_from += GAP_CLOCKS) {
            free_from = std::max(free_from, now + RESET_CLOCKS + delay_clocks);
            for (int at = 0; at < size; at++) inward.emplace_back(free_from++, frame[at]);
        }
    }

    void tick(Vboard &board) {
        board.power_on = ++now < RESET_CLOCKS;
        board.eth_rx_dv = !inward.empty() && inward.front().first <= now;
        if (board.eth_rx_dv) board.eth_rx_data = inward.front().second, inward.pop_front();
        if (board.eth_tx_en) {
            if (outward.empty()) began = now;
            outward.push_back(board.eth_tx_data);
        } else if (!outward.empty()) {
            for (int byte = 0; byte < 8; byte++) outward.push_back(began >> 8 * byte);
            while (write(port, outward.data(), outward.size()) < 0 && errno == EAGAIN) usleep(100);
            outward.clear();
        }
    }
};

int main(int, char **arguments) {
    Vboard board;
    Wire wire{std::atoi(arguments[1]), std::strtoull(arguments[3], nullptr, 10)};
    auto half = [](double mhz) { return uint64_t(TICKS_PER_US / mhz / 2); };
    Clock clocks[] = {{board.eth_clk, half(125)},
                      {board.sys_clk, half(SYSTEM_MHZ)},
                      {board.die_clk, half(std::atof(arguments[2]))}};
    for (int file : {wire.port, STDIN_FILENO}) fcntl(file, F_SETFL, O_NONBLOCK);
    char unused;
    for (uint64_t tick = 0; read(STDIN_FILENO, &unused, 1) != 0;) {
        wire.listen();
        for (uint64_t end = wire.now + SLICE_CLOCKS; wire.now < end;) {
            if (clocks[0].next_tick == tick && board.eth_clk) wire.tick(board);
            for (Clock &clock : clocks)
                if (clock.next_tick == tick) clock.pin ^= 1, clock.next_tick += clock.half_ticks;
            board.eval();
            tick = std::min({clocks[0].next_tick, clocks[1].next_tick, clocks[2].next_tick});
        }
    }
    board.final();
}
