// Takes the data lines at the time of each read, or some clocks later.
//
// The strobes go through a delay line, so the samples of one frame may come in during the next.
module sensorbench_sampler #(
    parameter DELAY_CLOCKS = 8192  // A power of two.
) (
    input  wire                            clk,
    input  wire                            halt,
    input  wire [$clog2(DELAY_CLOCKS)-1:0] delay,
    input  wire                            read_starts,
    input  wire                            read_ends,
    input  wire                            frame_ends,
    input  wire                            timed_out,
    input  wire [15:0]                     data,

    output reg                             sample,
    output reg  [15:0]                     word,
    output reg                             done,
    output reg                             spoilt
);
    (* no_rw_check *) reg [2:0]    line [0:DELAY_CLOCKS-1];
    reg [$clog2(DELAY_CLOCKS)-1:0] head, tail;
    reg [2:0]                      delayed;
    reg [15:0]                     data_in;  // From off the chip, so a register before any logic.
    reg                            at_end, filled, is_fresh;

    always @(posedge clk) begin
        at_end     <= delay == 0;
        line[head] <= {at_end ? read_ends : read_starts, frame_ends, timed_out};
        head       <= head + 1'b1;
        tail       <= tail + 1'b1;
        delayed    <= line[tail];
        if (&tail) filled <= 1'b1;  // What comes out from now on was put in during this run.
        is_fresh <= filled;

        {word, data_in}        <= {data_in, data};
        {sample, done, spoilt} <= is_fresh ? delayed : 3'd0;

        if (halt) begin
            {head, filled, is_fresh, sample, done, spoilt} <= 0;
            tail <= at_end ? ~0 : -delay;
        end
    end
endmodule
