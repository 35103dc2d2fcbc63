// Shifts the coefficients through the die twice, and keeps what comes out the second time.
//
// `chain_out` changes while the chain's clock is low, and `chain_in` is taken just before it rises.
module sensorbench_shifter #(
    parameter WORD_BITS          = 13,
    parameter HALF_PERIOD_CLOCKS = 50  // At least 5.
) (
    input  wire                 clk,
    input  wire                 rst,
    input  wire                 driving,
    input  wire                 may_start,
    input  wire [31:0]          request,
    output reg  [31:0]          request_done,
    input  wire [WORD_BITS+5:0] bits,
    output reg                  busy,

    output wire [WORD_BITS-1:0] word_address,
    input  wire [31:0]          word,
    output reg                  readback_write,
    output reg  [31:0]          readback_word,

    output reg                  chain_clock,
    output reg                  chain_out,
    input  wire                 chain_in
);
    reg [31:0]          serving, word_held;
    reg [WORD_BITS+5:0] place;
    reg [15:0]          clocks_left;
    reg                 second_pass, returned, is_last_bit;

    assign word_address = place[WORD_BITS+4:5];

    always @(posedge clk) begin
        returned       <= chain_in;
        word_held      <= word;
        is_last_bit    <= place + 1'b1 >= bits;
        readback_write <= 1'b0;

        if (!busy) begin
            {place, second_pass} <= 0;
            clocks_left <= HALF_PERIOD_CLOCKS - 1;
            serving     <= request;
            busy        <= may_start && request != request_done;
        end else if (clocks_left != 0) begin
            clocks_left <= clocks_left - 1'b1;
            if (!chain_clock) chain_out <= word_held[place[4:0]];
        end else begin
            clocks_left <= HALF_PERIOD_CLOCKS - 1;
            chain_clock <= !chain_clock;
            if (!chain_clock) begin
                if (place[4:0] == 0) readback_word <= 0;
                readback_word[place[4:0]] <= returned;
                readback_write <= second_pass;
            end else if (!is_last_bit) begin
                place <= place + 1'b1;
            end else if (!second_pass) begin
                place       <= 0;
                second_pass <= 1'b1;
            end else begin
                request_done <= serving;
                busy         <= 1'b0;
            end
        end

        if (!driving) {busy, chain_clock, chain_out} <= 0;
        if (rst) request_done <= 0;
    end
endmodule
