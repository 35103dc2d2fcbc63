// The TCD1304 and an SPI ADC. Pixel n loses (n % 100) mV for each 100 us of exposure.
// It stops if the timing of its data sheet is broken.
module tcd1304 (
    input  master, sh, icg, convert, sclk,
    output data
);
    real       sh_fell_ns, icg_fell_ns, exposure_ns, clock_rose_ns;
    integer    clocks;
    reg [15:0] word;

    wire signed [31:0] pixel = clocks / 4 - 32;

    always @(negedge icg) icg_fell_ns = $realtime;
    always @(posedge sh) if (!icg && icg_fell_ns > 0 && $realtime - icg_fell_ns > 1000) $stop;
    always @(negedge sh) begin
        if (!icg) exposure_ns = $realtime - sh_fell_ns;
        sh_fell_ns = $realtime;
    end
    always @(posedge icg) if (icg_fell_ns > 0 && !master) $stop;
    always @(posedge master) begin
        if (clocks > 0 && $realtime - clock_rose_ns > 1250) $stop;
        clock_rose_ns = $realtime;
        clocks <= icg ? clocks + 1 : 0;
    end

    always @(posedge convert, negedge sclk)
        if (!convert) word <= word << 1;
        else if (pixel < 0 || pixel >= 3648) word <= 2.5 / 3.3 * 65535;
        else word <= (2.5 - pixel % 100 * 1e-3 * exposure_ns / 1e5) / 3.3 * 65535;

    assign #15 data = word[15];
endmodule
